"""Whether two results are of one sample of galaxies, in regions that share none of them."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from daskxi.errors import InputError, warn

Info = dict[str, Any]

# Regions count by the square of their mean weight, so beyond this ratio one hardly counts.
MAX_WEIGHT_RATIO = 2.0
# Among fewer, the nearest and the farthest galaxy say little of a sample's range.
MIN_GALAXIES = 200


def _measurements(info: Info) -> list[Info]:
    """A result may itself have been joined."""
    return [own for part in info.get("regions", ()) for own in _measurements(part)] or [info]


def _weight_of(origin: Info) -> str:
    return re.sub(r"\s", "", origin.get("columns", {}).get("weight", "none")).upper()


def _unlike_files(name: str, a: Info, b: Info) -> Iterator[tuple[str, str]]:
    """The subject of each difference between two catalogues' origins, and its description."""
    if sorted(_weight_of(a).split("*")) != sorted(_weight_of(b).split("*")):
        yield "weights", f"{name} has the weights {_weight_of(a)} and {_weight_of(b)}"
    ranges: list[Any] = [a.get("redshifts"), b.get("redshifts")]
    if ranges[0] != ranges[1]:
        shown = " and ".join(str(own or "none") for own in ranges)
        yield "range", f"{name} has the cuts in redshift {shown}"
    apart = all(ranges) and (ranges[0][1] <= ranges[1][0] or ranges[1][1] <= ranges[0][0])
    common = sorted(set(a.get("files", ())) & set(b.get("files", ())))
    # Two conditions may well cut one file into two regions.
    conditions = a.get("where"), b.get("where")
    divided = all(conditions) and conditions[0] != conditions[1]
    if name.startswith("data") and common and not apart and not divided:
        yield "files", f"both read their galaxies from {common[0]}"


def _unlike_galaxies(a: Info, b: Info, size: int) -> Iterator[tuple[str, str]]:
    """The same from their sketches, which catalogues without files have too."""
    low, high = sorted(abs(own["mean_weight"]) for own in (a, b))
    if a["weighted"] != b["weighted"]:
        yield "weights", "the galaxies of only one have weights"
    elif high > MAX_WEIGHT_RATIO * low:
        yield "weights", f"their galaxies have the mean weights {low:g} and {high:g}"
    if "distances" in a and "distances" in b and size >= MIN_GALAXIES:
        pairs = list(itertools.permutations([a["distances"], b["distances"]]))
        if any(own[1] < other[0] or own[2] > other[-1] for own, other in pairs):
            spans = " and ".join(f"{own[0]:g} to {own[-1]:g}" for own in pairs[0])
            yield "range", f"their galaxies lie at {spans} Mpc/h, as with other cuts in redshift"


def _differences(a: Info, b: Info) -> Iterator[tuple[str, str]]:
    inputs = a.get("inputs", {}), b.get("inputs", {})
    for name in (name for name in inputs[0] if name in inputs[1]):
        yield from _unlike_files(name, inputs[0][name], inputs[1][name])
    for k, pair in enumerate(zip(a.get("samples", ()), b.get("samples", ()), strict=False)):
        yield from _unlike_galaxies(*pair, min(a["galaxies"][k], b["galaxies"][k]))


def _share_galaxies(a: Info, b: Info) -> bool:
    """Two cross-correlations that share one of their catalogues still share no pair."""
    pairs = list(zip(a.get("samples", ()), b.get("samples", ()), strict=False))
    return bool(pairs) and all(set(x["marks"].split()) & set(y["marks"].split()) for x, y in pairs)


def check_samples(infos: list[Info]) -> None:
    """Refuse results that share galaxies, and warn once of each way in which they are unlike."""
    found: dict[str, str] = {}
    for (i, first), (j, second) in itertools.combinations(enumerate(infos), 2):
        for a, b in itertools.product(_measurements(first), _measurements(second)):
            if _share_galaxies(a, b):
                raise InputError(
                    f"Results {i} and {j} share galaxies, whose pairs would count twice. Cut the"
                    " catalogues into regions that do not overlap."
                )
            for subject, difference in _differences(a, b):
                found.setdefault(subject, f"In results {i} and {j}, {difference}.")
    if found:
        warn(
            f"{' '.join(found.values())} combine is for separate regions of one sample, and weighs"
            " each by the square of its galaxies' summed weight."
        )
