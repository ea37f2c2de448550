"""`read_catalog`: any number of files of any supported kind, as one catalogue."""

import glob
import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from daskxi import sky as sphere
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.chunks import Blocks
from daskxi.catalogs.rows import Layout
from daskxi.checks import one_of
from daskxi.errors import DaskxiWarning, InputError, warn
from daskxi.execution import Graph, add_task, new_token
from daskxi.files import binary
from daskxi.files.columns import Name, Request, choose, find
from daskxi.files.opening import kind_of, reading_errors
from daskxi.files.table import Table
from daskxi.files.text import TextTable
from daskxi.files.values import Reader

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
# Smaller input is read at once, so that its errors come at once.
LAZY_BYTES = 2**26

_TABLES: dict[str, Any] = {
    "fits": binary.FitsTable,
    "hdf5": binary.Hdf5Table,
    "parquet": binary.ParquetTable,
    "npy": binary.NpyTable,
    "text": TextTable,
}


def read_catalog(
    paths: Paths,
    *,
    xyz: Name | Sequence[Name] | None = None,
    sky: Sequence[Name] | None = None,
    radial: str | None = "redshift",
    weight: Name | Sequence[Name] | None = None,
    labels: Name | None = None,
    cosmology: Any = None,
    units: Mapping[Name, str] | None = None,
    chunk_size: int | None = None,
    invalid: str = "error",
) -> Catalog:
    """Read FITS, HDF5, Parquet, ECSV, VOTable, npy or delimited text, compressed or not.

    Columns are given by name, in any case, or by number from 0. Without `xyz` and `sky` they are
    found by their usual names; the catalogue's repr and `.columns` show the choice. Input above
    64 MiB is read when it is needed, in parallel.

    Parameters
    ----------
    paths
        A file, a glob, or a list of them.
    xyz
        Two or three Cartesian columns, or one vector column.
    sky
        RA, Dec and the radial column. Without the third, the catalogue is angular.
    radial
        What that column is: "redshift", "cz" in km/s or "distance" in Mpc/h. With None, none is
        looked for.
    weight
        A column, or several to multiply: a list, or "a*b".
    labels
        A column of whole numbers, for `jackknife="labels"`.
    cosmology
        For redshifts: Omega_m of flat LambdaCDM, or an astropy cosmology or its name.
    units
        Units by column, where the file declares none or wrong ones: `{"ra": "rad", "dec": "rad"}`.
    chunk_size
        Points in a chunk, roughly.
    invalid
        "error" or "drop", for rows with blank, masked, placeholder or impossible values.
    """
    if xyz is not None and sky is not None:
        raise InputError("Give xyz or sky, not both.")
    drop = one_of(invalid, "invalid", ("error", "drop")) == "drop"
    request = Request(
        xyz,
        sky,
        radial and one_of(radial, "radial", ("redshift", "cz", "distance")),
        weight,
        labels,
    )
    files = _expand(paths)
    readers = [_reader(path, request, units or {}, cosmology, drop) for path in files]
    layout = _layout(readers[0])
    for reader in readers:
        if _layout(reader) != layout:
            raise InputError(
                f"{reader.table.path} and {files[0]} have different kinds of coordinates."
                " Name the columns."
            )
    parts = [
        (r, part) for r in readers for part in r.table.parts([column for _, column in r.columns])
    ]
    if sum(map(os.path.getsize, files)) > LAZY_BYTES and parts:
        catalog = Catalog(layout, _lazy_blocks(parts), chunk_size)
    else:
        catalog = Catalog.of_rows(_read_now(parts, files, layout), layout, chunk_size)
    if parts:
        parts[0][0].check_angles(parts[0][1])
    for role, column in readers[0].columns:
        name = column.name + (f" [{column.unit}]" if column.unit.strip() else "")
        catalog.columns[role] = (
            f"{catalog.columns[role]}*{name}" if role in catalog.columns else name
        )
    logging.getLogger("daskxi").info("Read %s as %r", files[0], catalog)
    return catalog


def _expand(paths: Paths) -> list[str]:
    patterns = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    files = []
    for pattern in (os.path.expanduser(os.fspath(pattern)) for pattern in patterns):
        found = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
        if not found:
            raise InputError(f"There is no file {pattern}.")
        files += [os.path.abspath(path) for path in found]
    if not files:
        raise InputError("The list of files is empty.")
    if len({os.path.realpath(path) for path in files}) < len(files):
        raise InputError("A file is named twice, which would count its galaxies twice.")
    return files


def open_table(path: str) -> Table:
    with reading_errors(path):
        kind = kind_of(path)
        return _TABLES[kind](path) if kind in _TABLES else binary.AstropyTable(path, kind)


def _reader(
    path: str, request: Request, units: Mapping[Name, str], cosmology: Any, drop: bool
) -> Reader:
    table = open_table(path)
    stated = {find(table, name)[2:]: unit for name, unit in units.items()}
    columns = [
        (role, c._replace(unit=stated.get(c[2:], c.unit))) for role, c in choose(table, request)
    ]
    needed = cosmology is not None or {"redshift", "cz"} & dict(columns).keys()
    reader = Reader(table, columns, sphere.Cosmology(cosmology) if needed else None, drop)
    _check_units(reader)
    return reader


def _check_units(reader: Reader) -> None:
    """Refuse units that cannot be converted, and a conversion of only some coordinates."""
    factors = {role: reader.factor(role, column) for role, column in reader.columns}
    columns = dict(reader.columns)
    for roles in (["x", "y", "z"], ["ra", "dec"]):
        # RA in hours goes with Dec in degrees.
        converted = [columns[r] for r in roles if factors.get(r, 1) not in (1, 15)]
        unstated = [columns[r] for r in roles if r in columns and not columns[r].unit.strip()]
        if converted and unstated:
            raise InputError(
                f"{reader.table.path}: {converted[0].name} is in {converted[0].unit}, but "
                f"{unstated[0].name} has no unit. State it too, with units= (--unit)."
            )


def _layout(reader: Reader) -> Layout:
    roles = dict(reader.columns).keys()
    redshifts = reader.cosmology if {"redshift", "cz"} & roles else None
    on_sky = "sky" if redshifts or "distance" in roles else "angular"
    return Layout(
        dimensions=2 if "x" in roles and "z" not in roles else 3,
        weighted="weight" in roles,
        labelled="labels" in roles,
        frame="cartesian" if "x" in roles else on_sky,
        cosmology=redshifts.description if redshifts else None,
    )


def _read_now(parts: list[tuple[Reader, range]], files: list[str], layout: Layout) -> np.ndarray:
    pieces = [reader.read(part) for reader, part in parts]
    rows = np.concatenate([np.empty((0, layout.width)), *(r for r, _ in pieces)])
    dropped = sum(n for _, n in pieces)
    source = files[0] + (f" and {len(files) - 1} more files" if len(files) > 1 else "")
    if not len(rows):
        raise InputError(f"{source} has no usable rows ({dropped:,} were dropped).")
    if dropped:
        warn(
            f"Dropped {dropped:,} of {dropped + len(rows):,} rows of {source},"
            " whose values cannot be used."
        )
    return rows


def _read_part(reader: Reader, part: range) -> np.ndarray:
    rows, dropped = reader.read(part)
    if dropped:
        # A worker's own warnings would stay in its log.
        from distributed import warn as warn_client

        message = (
            f"Dropped {dropped:,} of {dropped + len(rows):,} rows in a part of {reader.table.path}."
        )
        warn_client(f"{message} The part starts at row or byte {part.start:,}.", DaskxiWarning)
    return rows


def _lazy_blocks(parts: list[tuple[Reader, range]]) -> Blocks:
    token = new_token()
    graph: Graph = {}
    keys = [(f"read-{token}", k) for k in range(len(parts))]
    for key, (reader, part) in zip(keys, parts, strict=True):
        add_task(graph, key, _read_part, reader, part)
    return Blocks(token, graph, keys)
