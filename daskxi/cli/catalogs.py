"""Catalogues from the flags of `daskxi xi` and `daskxi ingest`."""

import contextlib
import re
from argparse import Namespace
from typing import Any

import daskxi as dx
from daskxi.catalogs.store import is_store
from daskxi.cli.common import tell
from daskxi.errors import warn
from daskxi.files.columns import find_all
from daskxi.files.formats import expand, open_table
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


# The flags of which the randoms and the shifted randoms can have their own.
OWN_FLAGS = "xyz", "sky", "weight", "where", "labels", "unit"
# For each role, the prefixes of the flags that it looks at, until one is given.
_PREFIXES = {"data": ("",), "randoms": ("randoms_", ""), "shifted": ("shifted_", "randoms_", "")}


def role_of(argument: str) -> str:
    """The second catalogue of a cross-correlation is read like the first."""
    return argument.removesuffix("2")


def _prefix(args: Namespace, role: str, *flags: str) -> str:
    given = (p for p in _PREFIXES[role] if any(getattr(args, p + flag) for flag in flags))
    return next(given, "")


def _own_or_shared(args: Namespace, flag: str, role: str) -> Any:
    value = getattr(args, _prefix(args, role, flag) + flag)
    return None if value in ("none", ["none"]) else value


def where_of(args: Namespace, role: str) -> str | None:
    return _own_or_shared(args, "where", role)


def _open_store(args: Namespace, paths: list[str], role: str) -> dx.Catalog:
    """A store's columns, cuts and distances were fixed by its ingest. Flags can only agree."""
    if len(paths) > 1:
        raise dx.InputError("A store must be given alone, not with other files or stores.")
    catalog = dx.open_catalog(paths[0])
    is_said = args.weight or _prefix(args, role, "weight")
    if is_said and bool(_own_or_shared(args, "weight", role)) != catalog.layout.weighted:
        state = "has" if catalog.layout.weighted else "has no"
        raise dx.InputError(
            f"The store {paths[0]} {state} weights. Only `daskxi ingest` can change that."
        )
    if args.bitweights and role == "data" and not catalog.layout.bits:
        raise dx.InputError(
            f"The store {paths[0]} has no bitweights. Give --bitweights to `daskxi ingest` too."
        )
    cuts = {"where": _own_or_shared(args, "where", role), "redshifts": args.redshifts}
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


def _units(args: Namespace, role: str) -> dict[str | int, str]:
    """Units name columns, so they are not taken from those who have other columns."""
    prefix = _prefix(args, role, "xyz", "sky", "unit")
    pairs, inherited = getattr(args, f"{prefix}unit"), _own_or_shared(args, "unit", role)
    if not all("=" in pair for pair in pairs):
        raise dx.InputError(f"--{prefix.replace('_', '-')}unit takes COLUMN=UNIT, such as ra=rad.")
    if inherited and not pairs:
        raise dx.InputError(
            f"The {role} have columns of their own, and others have a --unit. State their units"
            f" too, with --{prefix[:-1]}-unit."
        )
    return {name: unit for name, _, unit in (pair.partition("=") for pair in pairs)}


def _warn_of_two_positions(args: Namespace, path: str, taken: list[str]) -> None:
    """Reconstruction often writes the displaced positions beside the original ones."""
    galaxies, table = _names(args.xyz or args.sky), open_table(expand(path)[0])
    if not galaxies or galaxies == _names(taken):
        return
    with contextlib.suppress(dx.InputError):
        for name in galaxies:
            find_all(table, name)
        warn(
            f"--shifted is read from the randoms' columns, {' '.join(taken)}, but {path} has the"
            f" galaxies' too, {' '.join(galaxies)}. Say which hold the displaced positions, with"
            " --shifted-xyz or --shifted-sky."
        )


def _read_files(args: Namespace, paths: list[str], role: str) -> dx.Catalog:
    prefix = _prefix(args, role, "xyz", "sky")
    xyz, sky, units = (
        getattr(args, f"{prefix}xyz"),
        getattr(args, f"{prefix}sky"),
        _units(args, role),
    )
    if role == "shifted" and prefix == "randoms_":
        _warn_of_two_positions(args, paths[0], xyz or sky)
    angular, names = getattr(args, "theta", False), _names(sky)
    where, redshifts = _own_or_shared(args, "where", role), args.redshifts
    if angular and redshifts and names and len(names) > 2:
        where, redshifts = _cut_on_column(args, names[2], where), None
    try:
        return dx.read_catalog(
            paths,
            xyz=xyz[0] if xyz and len(xyz) == 1 else _names(xyz),
            sky=names[:2] if names and angular else names,
            radial=None if angular else args.radial or "redshift",
            weight=_names(_own_or_shared(args, "weight", role)),
            labels=_own_or_shared(args, "labels", role),
            cosmology=cosmology(args),
            units=units,
            chunk_size=args.chunk_size,
            invalid=args.invalid,
            where=where,
            redshifts=redshifts,
            bitweights=_names(args.bitweights) if role == "data" else None,
        )
    except dx.InputError as error:
        if role == "data":
            raise
        if "has no column" in str(error):
            raise dx.InputError(
                f"{error} Their own go in --{role}-sky, -xyz, -unit, -weight, -where and"
                " -labels; the last three may be none."
            ) from None
        raise dx.InputError(re.sub("--(unit|where|sky|xyz)", rf"--{role}-\1", str(error))) from None


def box_of(args: Namespace) -> dx.Box:
    size, origin = (values[0] if len(values) == 1 else values for values in (args.box, args.origin))
    return dx.Box(size, origin=origin, periodic=args.periodic)


def _read(args: Namespace, paths: list[str], role: str) -> dx.Catalog:
    catalog = (_open_store if any(map(is_store, paths)) else _read_files)(args, paths, role)
    if role != "data" or not getattr(args, "velocities", None):
        return catalog
    return box_of(args).redshift_space(
        catalog,
        _names(args.velocities) or [],
        redshift=args.snapshot_redshift,
        cosmology=cosmology(args),
        unit=args.velocity_unit,
        axis=args.los,
    )


class OneFileReader:
    """For `--many`. It holds the flags that bear on reading, by which a checkpoint is known."""

    def __init__(self, args: Namespace) -> None:
        names = [prefix + flag for prefix in _PREFIXES["shifted"] for flag in OWN_FLAGS]
        names += [
            "radial",
            "redshifts",
            "cosmology",
            "invalid",
            "chunk_size",
            "bitweights",
            "theta",
        ]
        names += ["velocities", "velocity_unit", "snapshot_redshift"]
        names += ["box", "origin", "periodic", "los"]
        self.flags = {name: getattr(args, name) for name in names}

    def __call__(self, argument: str, path: str) -> dx.Catalog:
        return _read(Namespace(**self.flags), [path], role_of(argument))


def load_catalog(args: Namespace, paths: list[str], role: str = "data") -> dx.Catalog:
    catalog = _read(args, paths, role)
    tell(f"{paths[0]}{' ...' if len(paths) > 1 else ''}: {repr(catalog)[len('<Catalog: ') : -1]}")
    return catalog
