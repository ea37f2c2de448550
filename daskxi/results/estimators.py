"""xi from normalized counts. Without an RD of its own, RD is DR, and so for SD."""

from collections.abc import Callable, Iterable

import numpy as np

from daskxi.counting.counts import Counts, ratio
from daskxi.errors import InputError

Estimator = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]

ESTIMATORS: dict[str, Estimator] = {
    "landy-szalay": lambda dd, dr, rd, rr: ratio(dd - dr - rd + rr, rr),
    "peebles-hauser": lambda dd, dr, rd, rr: ratio(dd, rr) - 1,
    "davis-peebles": lambda dd, dr, rd, rr: ratio(dd, dr) - 1,
    "hewett": lambda dd, dr, rd, rr: ratio(dd - (dr + rd) / 2, rr),
    "hamilton": lambda dd, dr, rd, rr: ratio(dd * rr, dr * rd) - 1,
}


def require_shifted_form(name: str) -> None:
    if name not in ("landy-szalay", "peebles-hauser"):
        raise InputError(
            f"With shifted randoms the estimator is landy-szalay or peebles-hauser, not {name!r}."
        )


def of_window(terms: Iterable[str]) -> list[str]:
    """Those that can be integrated."""
    return [name for name in terms if "R" in name]


def is_counted(counts: Counts) -> bool:
    """Whether a term came from pairs of catalogues, and not from an integral over a window."""
    return counts.estimates is None and not counts._facts.is_exact


def is_meshed(counts: Counts) -> bool:
    return "Mesh" in counts._facts.name


def estimate(name: str, counts: dict[str, np.ndarray]) -> np.ndarray:
    """From the terms by their names, such as "DD". NaN where RR is 0."""
    if "SS" in counts:
        ds, sd, ss = counts["DS"], counts.get("SD", counts["DS"]), counts["SS"]
        return ratio(counts["DD"] - (ds + sd - ss if name == "landy-szalay" else ss), counts["RR"])
    xi = ESTIMATORS[name](counts["DD"], counts["DR"], counts.get("RD", counts["DR"]), counts["RR"])
    return np.where(counts["RR"] != 0, xi, np.nan)


def response(
    name: str, counts: dict[str, np.ndarray], changes: dict[str, np.ndarray]
) -> np.ndarray:
    """How far xi moves, to first order, if some of the counts change together by each row."""
    step = 1e-4
    up, down = (
        estimate(
            name, counts | {term: counts[term] + sign * step * c for term, c in changes.items()}
        )
        for sign in (1, -1)
    )
    return (up - down) / (2 * step)


def _in_groups(terms: dict[str, Counts], names: Iterable[str]) -> list[dict[str, Counts]]:
    """Terms that were found in one draw have errors that go together."""
    groups: dict[str, dict[str, Counts]] = {}
    for term in names:
        groups.setdefault(terms[term]._facts.draw or term, {})[term] = terms[term]
    return list(groups.values())


def _equally_long(rows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With zeros added, since an earlier RR may have fewer kinds of error than DR, or more."""
    most = max(map(len, rows.values()))
    return {
        term: np.concatenate([own, np.zeros((most - len(own), *own.shape[1:]))])
        for term, own in rows.items()
    }


def integration_moves(
    name: str, terms: dict[str, Counts], names: Iterable[str]
) -> list[np.ndarray]:
    """Changes of xi whose squares add up to its variance from these terms; NaN if it is unknown."""
    values, found = {term: counts.normalized for term, counts in terms.items()}, []
    for group in _in_groups(terms, (n for n in names if not terms[n]._facts.is_exact)):
        repeats = {term: c.estimates for term, c in group.items() if c.estimates is not None}
        count = min(map(len, repeats.values()), default=0)
        if count < 2:
            return [np.full((1, *terms["DD"].bins.shape), np.nan)]
        changes = {term: own - own.mean(axis=0) for term, own in repeats.items()}
        found.append(response(name, values, changes) / np.sqrt(count * (count - 1)))
        if model := {t: c.model_changes for t, c in group.items() if c.model_changes is not None}:
            found.append(response(name, values, _equally_long(model)))
    return found


def mesh_changes(terms: dict[str, Counts]) -> dict[str, np.ndarray]:
    """The errors of the terms on meshes, which go together."""
    meshed = {term: c.model_changes for term, c in terms.items() if is_meshed(c)}
    changes = {term: own for term, own in meshed.items() if own is not None}
    return changes and _equally_long(changes)


def all_moves(name: str, terms: dict[str, Counts]) -> list[np.ndarray]:
    """Likewise from all integrals and meshes."""
    if not (changes := mesh_changes(terms)):
        return integration_moves(name, terms, of_window(terms))
    values = {term: counts.normalized for term, counts in terms.items()}
    integrals = [term for term, counts in terms.items() if not is_counted(counts)]
    return [response(name, values, changes), *integration_moves(name, terms, integrals)]


def _poisson_of(counts: Counts) -> np.ndarray:
    """The variance of a term in its counted rows, were its pairs independent and none split."""
    is_pairs = (np.array(counts.row_methods) == "pairs") | is_counted(counts)
    # A file from before this number was kept does not say how much its pairs weigh.
    pairs = counts._facts.effective_pairs * counts._facts.splits
    return np.where(is_pairs, np.abs(counts.normalized).T / pairs, 0).T


def randoms_variance(
    name: str, terms: dict[str, Counts], summed: Callable[[np.ndarray, int], np.ndarray]
) -> np.ndarray:
    """The variance of xi from the shot noise of the randoms, counted or as a window.

    It is Poisson's for the counted pairs, and what the draws in `noises` show beyond that.
    `summed(values, power)` adds along the second axis of the bins, with its weights to that power.
    """
    values = {term: counts.normalized for term, counts in terms.items()}
    poisson, drawn = (0 * summed(estimate(name, values), 1) for _ in range(2))
    # By their number, since those of an earlier RR may be of another kind.
    draws: dict[int, dict[str, np.ndarray]] = {}
    for term, counts in terms.items():
        if term == "DD":
            continue
        own = response(name, values, {term: np.sqrt(_poisson_of(counts))}) ** 2
        is_split = counts.bins.edges[:-1] >= counts._facts.above
        poisson += summed((own.T * np.where(is_split, counts._facts.splits, 1)).T, 2)
        if counts.noises is not None:
            draws.setdefault(len(counts.noises), {})[term] = counts.noises
            # The draws have each pair once for each random in it.
            drawn -= summed(own, 2) * (2 - term.count("D"))
    for noises in draws.values():
        drawn += (summed(response(name, values, noises), 1) ** 2).mean(axis=0)
    return poisson + np.maximum(drawn, 0)
