"""Catalogues from the flags of `daskxi xi` and `daskxi ingest`."""

import contextlib
import re
from argparse import Namespace
from typing import Any

import daskxi as dx
from daskxi.catalogs.store import is_store
from daskxi.cli.common import tell
from daskxi.sky import SPEED_OF_LIGHT, Cosmology, redshift_range


def cosmology(args: Namespace) -> Any:
    if args.cosmology is None:
        return None
    with contextlib.suppress(ValueError):
        return float(args.cosmology)
    return args.cosmology


def _names(words: list[str] | None) -> list[str] | None:
    """Commas divide names as spaces do, but not inside a function's brackets."""
    return words and [name for word in words for name in re.split(r",(?![^()]*\))", word)]


def _own_or_shared(args: Namespace, flag: str, randoms: bool) -> Any:
    """The randoms take the galaxies' flag, unless they have their own."""
    value = (randoms and getattr(args, f"randoms_{flag}")) or getattr(args, flag)
    return None if value in ("none", ["none"]) else value


def _open_store(args: Namespace, paths: list[str], randoms: bool) -> dx.Catalog:
    """A store's columns, cuts and distances were fixed by its ingest. Flags can only agree."""
    if len(paths) > 1:
        raise dx.InputError("A store must be given alone, not with other files or stores.")
    catalog = dx.open_catalog(paths[0])
    is_said = args.weight or (randoms and args.randoms_weight)
    if is_said and bool(_own_or_shared(args, "weight", randoms)) != catalog.layout.weighted:
        state = "has" if catalog.layout.weighted else "has no"
        raise dx.InputError(
            f"The store {paths[0]} {state} weights. Only `daskxi ingest` can change that."
        )
    if args.bitweights and not randoms and not catalog.layout.bits:
        raise dx.InputError(
            f"The store {paths[0]} has no bitweights. Give --bitweights to `daskxi ingest` too."
        )
    cuts = {"where": _own_or_shared(args, "where", randoms), "redshifts": args.redshifts}
    for flag, cut in cuts.items():
        if cut and cut != catalog._origin.get(flag):
            raise dx.InputError(
                f"The store {paths[0]} was not made with this --{flag}, and a store cannot be cut."
                f" Give --{flag} to `daskxi ingest` too."
            )
    made_with = catalog.layout.cosmology
    if args.cosmology and made_with not in (None, Cosmology(cosmology(args)).description):
        raise dx.InputError(
            f"The store {paths[0]} has the cosmology {made_with}. Ingest it again for another."
        )
    return catalog


def _cut_on_column(args: Namespace, name: str, where: str | None) -> str:
    """--redshifts as a condition, for angles alone, whose radial column is otherwise not read."""
    low, high = redshift_range(args.redshifts)
    if args.radial == "cz":
        low, high = low * SPEED_OF_LIGHT, high * SPEED_OF_LIGHT
    elif args.radial == "distance":
        low, high = (float(Cosmology(cosmology(args)).distance(z)) for z in (low, high))  # type: ignore[arg-type]
    condition = f"{low!r} <= {f'${name}' if name.isdigit() else f'`{name}`'} < {high!r}"
    return f"({where}) and {condition}" if where else condition


def _read_files(args: Namespace, paths: list[str], randoms: bool) -> dx.Catalog:
    own = randoms and (args.randoms_xyz or args.randoms_sky)
    xyz, sky = (args.randoms_xyz, args.randoms_sky) if own else (args.xyz, args.sky)
    units = args.randoms_unit if randoms and (own or args.randoms_unit) else args.unit
    if not all("=" in pair for pair in units):
        raise dx.InputError("--unit and --randoms-unit take COLUMN=UNIT, such as ra=rad.")
    if own and args.unit and not args.randoms_unit:
        raise dx.InputError(
            "The galaxies have --unit. State the randoms' units too, with --randoms-unit."
        )
    angular, names = getattr(args, "theta", False), _names(sky)
    where, redshifts = _own_or_shared(args, "where", randoms), args.redshifts
    if angular and redshifts and names and len(names) > 2:
        where, redshifts = _cut_on_column(args, names[2], where), None
    try:
        return dx.read_catalog(
            paths,
            xyz=xyz[0] if xyz and len(xyz) == 1 else _names(xyz),
            sky=names[:2] if names and angular else names,
            radial=None if angular else args.radial or "redshift",
            weight=_names(_own_or_shared(args, "weight", randoms)),
            labels=_own_or_shared(args, "labels", randoms),
            cosmology=cosmology(args),
            units={name: unit for name, _, unit in (pair.partition("=") for pair in units)},
            chunk_size=args.chunk_size,
            invalid=args.invalid,
            where=where,
            redshifts=redshifts,
            bitweights=None if randoms else _names(args.bitweights),
        )
    except dx.InputError as error:
        if randoms and "has no column" in str(error):
            raise dx.InputError(
                f"{error} The randoms' own go in --randoms-sky, -xyz, -unit, -weight, -where and"
                " -labels; the last three may be none."
            ) from None
        if randoms:
            raise dx.InputError(
                re.sub("--(unit|where|sky|xyz)", r"--randoms-\1", str(error))
            ) from None
        raise


class OneFileReader:
    """For `--many`. It holds the flags that bear on reading, by which a checkpoint is known."""

    def __init__(self, args: Namespace) -> None:
        shared = ("xyz", "sky", "weight", "where", "labels", "unit")
        others = (
            "radial",
            "redshifts",
            "cosmology",
            "invalid",
            "chunk_size",
            "bitweights",
            "theta",
        )
        names = [*shared, *(f"randoms_{name}" for name in shared), *others]
        self.flags = {name: getattr(args, name) for name in names}

    def __call__(self, argument: str, path: str) -> dx.Catalog:
        read = _open_store if is_store(path) else _read_files
        return read(Namespace(**self.flags), [path], not argument.startswith("data"))


def load_catalog(args: Namespace, paths: list[str], randoms: bool = False) -> dx.Catalog:
    catalog = (_open_store if any(map(is_store, paths)) else _read_files)(args, paths, randoms)
    tell(f"{paths[0]}{' ...' if len(paths) > 1 else ''}: {repr(catalog)[len('<Catalog: ') : -1]}")
    return catalog
