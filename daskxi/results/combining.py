"""`combine`: one result from those of separate regions, such as north and south."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, overload

import numpy as np

from daskxi.counting.counts import Counts, rows_of
from daskxi.errors import InputError
from daskxi.execution.digests import fingerprint
from daskxi.results.covariance import Covariance, join_covariances
from daskxi.results.estimators import is_counted
from daskxi.results.joint import JointResult
from daskxi.results.likeness import check_samples
from daskxi.results.projections import default_alpha
from daskxi.results.result import Result


def _own_alpha(result: Result) -> float | str | None:
    if result.jackknife_alpha is None or result.dd.region_norms is None:
        return None
    is_default = np.isclose(result.jackknife_alpha, default_alpha(result.dd.region_norms.shape[1]))
    return "the default" if is_default else result.jackknife_alpha


def _way_of_weighting(result: Result) -> dict[str, Any] | None:
    """Each region has its own angular table."""
    weights = result.dd._facts.pair_weights
    return weights and {n: bool(v) if n.startswith("angular") else v for n, v in weights.items()}


_MUST_AGREE: dict[str, Callable[[Result], Any]] = {
    "bins": lambda result: result.bins,
    "estimators": lambda result: result.estimator,
    "terms": lambda result: list(result.terms),
    "numbers of catalogues": lambda result: len(result.info.get("galaxies", ())),
    "pair cuts": lambda result: result.dd._facts.cut,
    "pair weights": _way_of_weighting,
    "jackknives (their alpha)": _own_alpha,
}


def _require_parts_of_one_survey(results: list[Result]) -> None:
    for what, fact_of in _MUST_AGREE.items():
        first, *others = map(fact_of, results)
        for other in (other for other in others if other != first):
            raise InputError(f"These results have different {what}: {first} and {other}.")
    if len(cosmologies := {result.info.get("cosmology") for result in results} - {None}) > 1:
        raise InputError(
            f"These results have different cosmologies: {sorted(map(str, cosmologies))}."
        )
    for (i, a), (j, b) in itertools.combinations(enumerate(results), 2):
        geometry = a.rr._facts.geometry
        is_twice = a.dd.norm == b.dd.norm and np.array_equal(a.dd.counts, b.dd.counts)
        if is_twice or (geometry and geometry == b.rr._facts.geometry):
            raise InputError(
                f"Results {i} and {j} are of the same region. For mocks, use correlate_many."
            )
    check_samples([result.info for result in results])


def _side_by_side(parts: list[np.ndarray | None], factors: Iterable[float]) -> np.ndarray | None:
    scaled = [f * part for part, f in zip(parts, factors, strict=True) if part is not None]
    return np.concatenate(scaled) if scaled else None


def _sampling_of(parts: list[Counts], shares: np.ndarray, mean: np.ndarray) -> dict[str, Any]:
    """Each region's errors are independent, and keep their own rows."""
    draws = np.array([0 if c.noises is None else len(c.noises) for c in parts])
    noises = _side_by_side([c.noises for c in parts], shares * np.sqrt(draws.sum() / draws.clip(1)))
    found = {
        "noises": noises,
        "model_changes": _side_by_side([c.model_changes for c in parts], shares),
    }
    sampled = [None if c._facts.is_exact else c.estimates for c in parts]
    counts = np.array([0 if own is None else len(own) for own in sampled])
    if any(map(is_counted, parts)) or not counts.any():
        return found
    if (counts == 1).any():
        return found | {"estimates": mean[None]}
    stretches = np.sqrt(counts.sum() * (counts.sum() - 1) / (counts * (counts - 1)).clip(1))
    deviations = [None if own is None else own - own.mean(axis=0) for own in sampled]
    return found | {"estimates": mean + _side_by_side(deviations, shares * stretches)}


def _method_of(
    name: str, parts: list[Counts], shares: np.ndarray, mean: np.ndarray
) -> dict[str, Any]:
    methods = [counts.method for counts in parts]
    shared = {k: v for k, v in methods[0].items() if all(m.get(k) == v for m in methods)}
    of_one_part = ("geometry", "contents", "bounds", "resolution", "effective_pairs", "rows")
    kept = {k: v for k, v in shared.items() if k not in of_one_part}
    kept["name"] = " and ".join(dict.fromkeys(counts._facts.name for counts in parts))
    kept["draw"] = fingerprint([counts._facts.draw or name for counts in parts])[:16]
    if any(counts._facts.rows for counts in parts):
        by_row = zip(*(counts.row_methods for counts in parts), strict=True)
        kept["rows"] = rows_of(parts[0].bins, [" and ".join(sorted(set(own))) for own in by_row])
    if reach := max(counts._facts.cut_reach for counts in parts):
        kept["cut_reach"] = reach
    variance = sum(
        share**2 * np.abs(counts.normalized).sum() / counts._facts.effective_pairs
        for counts, share in zip(parts, shares, strict=True)
        if is_counted(counts) or "pairs" in counts.row_methods
    )
    return kept | (
        {"effective_pairs": float(np.abs(mean).sum() / variance)} if variance > 0 else {}
    )


def _joined(name: str, parts: list[Counts], dd_norms: np.ndarray, with_regions: bool) -> Counts:
    """Every region's term is scaled to the norm of its DD, and then they are added."""
    shares = dd_norms / dd_norms.sum()
    norm = float(dd_norms.sum()) if any(map(is_counted, parts)) else 1.0
    factors = [1 if name == "DD" else s * norm / c.norm for s, c in zip(shares, parts, strict=True)]

    def scaled(field: str) -> list[Any]:
        arrays = [getattr(counts, field) for counts in parts]
        return [] if any(a is None for a in arrays) else list(map(np.multiply, factors, arrays))

    counts = np.sum(scaled("counts"), axis=0)
    fields = _sampling_of(parts, shares, counts / norm)
    if lengths := scaled("separation_sums"):
        fields["separation_sums"] = np.sum(lengths, axis=0)
    for field in ("region_counts", "region_norms") if with_regions else ():
        fields[field] = np.concatenate(scaled(field), axis=1)
    method = _method_of(name, parts, shares, counts / norm)
    return Counts(parts[0].bins, counts, norm, method=method, **fields)


@overload
def combine(results: Iterable[Result]) -> Result: ...
@overload
def combine(results: Iterable[Covariance]) -> Covariance: ...
@overload
def combine(results: Iterable[JointResult]) -> JointResult: ...
def combine(results: Iterable[Any]) -> Result | Covariance | JointResult:
    """Join the results of regions that share no pairs, such as a survey's north and south.

    Each term is the mean of the regions' normalized terms, weighted by their DD norms, so their
    ratios of randoms to galaxies may differ. The jackknife has the regions of all.

    Parameters
    ----------
    results
        With the same bins, estimator, cut, cosmology and kinds of terms and weights. Other
        weights or redshifts for their galaxies draw a warning. Or else the `Covariance` of each,
        or its `JointResult`.
    """
    parts = list(results) if isinstance(results, Iterable) else []
    if parts and all(isinstance(part, Covariance) for part in parts):
        return join_covariances(parts)
    if parts and all(isinstance(part, JointResult) for part in parts):
        for other in (part for part in parts if part.pairs != parts[0].pairs):
            raise InputError(
                f"These results have different pairs: {parts[0].pairs} and {other.pairs}."
            )
        return parts[0]._holding([combine([part[pair] for part in parts]) for pair in parts[0]])
    if not parts or not all(isinstance(part, Result) for part in parts):
        raise InputError("combine takes a list of results. Read a file with load().")
    _require_parts_of_one_survey(parts)
    first, alpha = parts[0], _own_alpha(parts[0])
    dd_norms = np.array([part.dd.norm for part in parts])
    terms: dict[str, Any] = {"dr": None}
    terms |= {
        name.lower(): _joined(name, [part.terms[name] for part in parts], dd_norms, bool(alpha))
        for name in first.terms
    }
    if isinstance(alpha, str):
        alpha = default_alpha(terms["dd"].region_norms.shape[1])
    info = {name: first.info.get(name) for name in ("version", "cosmology", "units")}
    for name in ("galaxies", "randoms", "shifted"):
        if all(part.info.get(name) for part in parts):
            info[name] = np.sum([part.info[name] for part in parts], axis=0).tolist()
    if all(digests := [part.info.get("jackknife_digest") for part in parts]):
        info["jackknife_digest"] = fingerprint(digests)
    info["regions"] = [part.info for part in parts]
    return Result(**terms, estimator=first.estimator, jackknife_alpha=alpha, info=info)
