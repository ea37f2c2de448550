"""`daskxi samples`."""

import re
from argparse import Namespace
from pathlib import PurePath
from typing import Any

import daskxi as dx
from daskxi.catalogs.cutting import both, conditions_of
from daskxi.catalogs.store import is_store
from daskxi.cli import geometry, xi
from daskxi.cli.catalogs import cosmology, load_catalog, where_of
from daskxi.cli.common import cluster, tell
from daskxi.cli.exchange import check_distributions, words_by_name
from daskxi.cli.output import check_output, report
from daskxi.errors import concerning

# The flags that take NAME=VALUE, and those of them that `daskxi xi` has one value for.
_BY_NAME, _SINGLE = ("randoms", "shifted", "footprint", "window", "nz"), ("window", "nz")
_NAMED = re.compile(r"([^=<>!/]+)=(?!=)(.+)", re.DOTALL)


def _named(words: list[str], flag: str, what: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in words:
        if not (parts := _NAMED.fullmatch(word)) or parts[1].strip() in found:
            raise dx.InputError(
                f"{flag} takes NAME={what} with a new name each time, and not {word!r}."
            )
        found[parts[1].strip()] = parts[2]
    return found


def _changed(args: Namespace, **flags: Any) -> Namespace:
    return Namespace(**vars(args) | flags)


def _cuts(args: Namespace, paths: list[str], role: str, words: list[str]) -> dict[Any, dx.Catalog]:
    is_column = len(words) == 1 and not re.search("[=<>]", words[0])
    by: Any = words[0] if is_column else _named(words, "--by", "CONDITION")
    if any(map(is_store, paths)):
        return dx.read_samples(load_catalog(args, paths, role), by, cosmology=cosmology(args))
    where, flag = where_of(args, role), "where" if role == "data" else f"{role}_where"
    found = {}
    for name, condition in conditions_of(paths, by, where).items():
        with concerning(f"Sample {name!r}"):
            found[name] = load_catalog(
                _changed(args, **{flag: both(where, condition)}), paths, role
            )
    return found


def _samples(args: Namespace) -> dict[Any, dx.Catalog]:
    if args.by:
        return _cuts(args, args.data, "data", args.by)
    words = [w if _NAMED.fullmatch(w) else f"{PurePath(w).stem}={w}" for w in args.data]
    files = _named(words, "daskxi samples", "FILE")
    return {name: load_catalog(args, [path]) for name, path in files.items()}


def _own_flags(args: Namespace, names: list[Any]) -> dict[Any, dict[str, Any]]:
    found: dict[Any, dict[str, Any]] = {name: {} for name in names}
    for flag in _BY_NAME:
        given = getattr(args, flag)
        for name, words in words_by_name(given, names, f"--{flag}").items():
            if given and (not words or (flag in _SINGLE and len(words) > 1)):
                raise dx.InputError(
                    f"--{flag} takes one value for all, or NAME=VALUE for each of {names}."
                )
            found[name][flag] = words[0] if words and flag in _SINGLE else words
    return found


def _geometries(args: Namespace, samples: dict[Any, dx.Catalog]) -> dict[str, dict[Any, Any]]:
    """By keyword and name. Samples with the same flags get the same objects."""
    cut = _cuts(args, args.randoms, "randoms", args.by) if args.cut_randoms else {}
    made: dict[Any, dict[str, Any]] = {}
    found: dict[str, dict[Any, Any]] = {}
    for name, flags in _own_flags(args, list(samples)).items():
        if cut and name not in cut:
            raise dx.InputError(f"The randoms have no sample {name!r}, but {list(cut)}.")
        is_fitted = flags["nz"] == "data" or (flags["nz"] == "constant" and not args.redshifts)
        if (key := (repr(flags), name if cut or is_fitted else None)) not in made:
            if made and (args.save_window or args.plot_window):
                raise dx.InputError("--save-window and --plot-window need one window for all.")
            randoms = {"randoms": cut[name]} if cut else None
            made[key] = xi.geometry_of(_changed(args, **flags), [samples[name]], randoms)
        for keyword, value in made[key].items():
            found.setdefault(keyword, {})[name] = value
    return found


def _pairs(words: list[str], names: list[Any]) -> Any:
    if words in (["all"], ["auto"]):
        return words[0]
    known = {f"{a},{b}": (a, b) for a in names for b in names}
    for word in (word for word in words if word not in known):
        raise dx.InputError(f"--pairs takes all, auto, or A,B from {names}, and not {word!r}.")
    return [known[word] for word in words]


def run(args: Namespace) -> None:
    geometry.check_flags(_changed(args, nz=args.nz and args.nz[0].rpartition("=")[2]))
    if args.cut_randoms and not (args.by and args.randoms):
        raise dx.InputError("--cut-randoms needs --by and --randoms.")
    bins = geometry.make_bins(args)
    check_output(args, bins)
    with cluster(args):
        options, samples = xi.options_of(args, bins), _samples(args)
        pairs = _pairs(args.pairs, list(samples))
        check_distributions(args, list(samples))
        job = dx.correlate_samples(samples, pairs, **options | _geometries(args, samples))
        if args.dry_run:
            print(job)
            return
        result = job.compute(progress=args.progress)
    tell("In the table, " + ", ".join(f"{k} is {name!r}" for k, name in enumerate(result.names)))
    report(args, result)
