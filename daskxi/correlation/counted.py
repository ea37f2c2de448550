"""Count the terms of one measurement, or of several, in one graph."""

from collections.abc import Sequence

from daskxi.catalogs.regions import Regions
from daskxi.correlation.terms import Counted, Settings
from daskxi.counting.counts import Counts
from daskxi.counting.probes import run_with_probes
from daskxi.execution import Runner

_RANDOMS_ADVICE = (
    "For a survey, window=Survey.from_randoms(randoms) (--window-from-randoms) counts them only at"
    " small separations, and is far quicker where they are many."
)


def count_terms(
    terms: Sequence[Counted],
    settings: Settings,
    regions: Regions | None,
    runner: Runner,
    has_window: bool,
    advice: str = "",
) -> list[Counts]:
    """Each catalogue's trees are built once, and terms with the same pairs are counted once."""
    distinct = {term.identity: term for term in reversed(terms)}
    own = list(reversed(distinct.values()))
    parts = [term.parts(settings, regions, runner) for term in own]
    names = dict.fromkeys(term.name for term in terms)
    advice = f"{advice} {_RANDOMS_ADVICE * ('RR' in names and not has_window)}".strip()
    counts = [count for its_parts in parts for count in its_parts.counts]
    probings = [term.probing(settings, regions, runner) for term in own]
    counted, tallies = run_with_probes(counts, probings, runner, ", ".join(names), advice)
    found, results = {}, iter(counted)
    for term, its_parts, probing, probed in zip(own, parts, probings, tallies, strict=True):
        whole = its_parts.joined([next(results) for _ in its_parts.counts], settings.bins)
        facts = {"effective_pairs": term.effective_pairs(settings.bins)}
        facts = (term.split.describe() if term.split else {}) | facts
        found[term.identity] = probing.noted(whole, probed)._noting(facts)
    return [found[term.identity] for term in terms]
