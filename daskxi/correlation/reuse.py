"""Note what an RR belongs to, so that it is never reused for anything else."""

from typing import Any

import numpy as np

from daskxi.catalogs.regions import Regions
from daskxi.catalogs.sampling import signature
from daskxi.correlation.tracers import Tracer
from daskxi.counting.counts import Counts
from daskxi.errors import InputError, warn
from daskxi.execution import Runner
from daskxi.execution.digests import fingerprint

# Far above the rounding of a signature, and below the effect of one point in a billion.
_SAME_SIGNATURE = 1e-10
# Reconstruction moves the outermost galaxies by far less than this share of a survey.
_SAME_PLACE = 0.2


def _digest(parts: list[Any], regions: Regions | None) -> str:
    if len(parts) == 1 and regions is None:
        return parts[0]
    return fingerprint(parts, regions and regions.digest)


def marks_of_windows(tracers: tuple[Tracer, ...], regions: Regions | None) -> dict[str, Any]:
    digests = dict.fromkeys(tracer.window.digest for tracer in tracers if tracer.window)
    return {"geometry": _digest(list(digests), regions)}


def marks_of_randoms(
    tracers: tuple[Tracer, ...], regions: Regions | None, runner: Runner
) -> dict[str, Any]:
    catalogs = [tracer.randoms for tracer in tracers if tracer.randoms is not None]
    parts: list[Any] = [
        (i.size, np.array(i.bounds).tolist(), f"{i.squared_weight / i.weight**2:.8e}")
        for i in (catalog.chunks(runner).index for catalog in catalogs)
    ]
    parts.append(repr(tracers[0].window.boxsize) if tracers[0].window else ())
    contents = [signature(catalog, runner) for catalog in catalogs]
    return {"geometry": _digest(parts, regions), "contents": contents}


def marks_of_place(tracers: tuple[Tracer, ...]) -> dict[str, Any]:
    """Where the galaxies of an open geometry lie."""
    window = tracers[0].window
    if window and window.boxsize is not None:
        return {}
    return {"bounds": np.array(tracers[0].galaxies.chunks().index.bounds).tolist()}


def _require_same_place(rr: Counts, tracers: tuple[Tracer, ...]) -> None:
    if rr._facts.bounds is None:
        raise InputError(
            "The earlier RR is of a periodic box or of joined regions, or does not say where it"
            " lies. Give its window or randoms too."
        )
    then, now = np.array(rr._facts.bounds), np.array(marks_of_place(tracers)["bounds"])
    if np.abs(now - then).max() > _SAME_PLACE * np.ptp(then, axis=0).max():
        raise InputError(
            "The earlier RR belongs to another geometry: its galaxies lay in"
            f" {then.round().tolist()}, and these in {now.round().tolist()}."
        )


def require_same_geometry(
    rr: Counts, tracers: tuple[Tracer, ...], regions: Regions | None, runner: Runner
) -> None:
    geometry, contents, first = rr._facts.geometry, rr._facts.contents, tracers[0]
    if first.window is None and first.randoms is None:
        # With shifted randoms, the earlier RR may be all that is known of the geometry.
        _require_same_place(rr, tracers)
        found = 0 if rr.region_norms is None else rr.region_norms.shape[1]
        if regions and regions.size != found:
            raise InputError(f"The earlier RR has {found} jackknife regions, not {regions.size}.")
        return
    if first.window and geometry == marks_of_windows(tracers, regions)["geometry"]:
        return
    if first.randoms is tracers[-1].randoms and contents:
        # One set of randoms has one RR, whether it serves one catalogue or two.
        tracers = (first,) * len(contents)
    marks = {} if first.randoms is None else marks_of_randoms(tracers, regions, runner)
    if not marks or geometry != marks["geometry"]:
        raise InputError(
            "The earlier RR belongs to another geometry: the window, the randoms or the"
            " jackknife regions differ. Give the same ones, or leave out rr= to find it anew."
        )
    if contents is None:
        if any(t.randoms is not None and t.randoms.layout.weighted for t in tracers):
            warn(
                "The earlier RR does not record which random had which weight, so only their"
                " number, extent and sums were compared. Leave out rr= once to find one that does."
            )
    elif not np.allclose(contents, marks["contents"], 0, _SAME_SIGNATURE):
        raise InputError(
            "The earlier RR belongs to another geometry: these randoms are as many and as far"
            " spread, but their positions or weights differ. Leave out rr= to find it anew."
        )
