"""`read_catalog`: any number of files of any supported kind, as one catalogue."""

import dataclasses
import functools
import logging
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.chunks import Blocks, checked_chunk_size, sort_in_memory
from daskxi.catalogs.completeness import warn_of_fibre_columns
from daskxi.catalogs.conversion import UNITS, Motion, Reader, RedshiftCut
from daskxi.errors import InputError, warn, warn_from_task
from daskxi.execution import Graph, add_data, add_task, new_token
from daskxi.execution.digests import fingerprint
from daskxi.execution.locations import stamps_of
from daskxi.files.choice import split_choice
from daskxi.files.columns import (
    Name,
    Request,
    choose_coordinates,
    find,
    find_all,
    find_redshift,
    has_column,
)
from daskxi.files.expressions import Expression
from daskxi.files.formats import Paths, expand, open_table
from daskxi.files.opening import size_of
from daskxi.files.table import Column, NoRows, Table
from daskxi.sky import SPEED_OF_LIGHT, Cosmology, redshift_range
from daskxi.validation import one_of

# Smaller input is read at once, so that its errors come at once.
LAZY_BYTES = 2**26
# A result lists this many of a catalogue's files.
MAX_RECORDED_FILES = 200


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
    where: str | None = None,
    redshifts: tuple[float, float] | None = None,
    bitweights: Name | Sequence[Name] | None = None,
) -> Catalog:
    """Read FITS, HDF5, Parquet, npy, npz, VOTable or a table of text, compressed or not.

    Columns are given by name, in any case, or by number from 0. Without `xyz` and `sky` they are
    found by their usual names; the catalogue's repr and `.columns` show the choice. Input above
    64 MiB is read when it is needed, in parallel.

    Parameters
    ----------
    paths
        A file, a glob, a folder of Parquet files, or a list of them. Each may be an fsspec URL,
        and may end in the name or number of one of its tables: "both.fits[DATA]".
    xyz
        Two or three Cartesian columns, or one vector column.
    sky
        RA, Dec and the radial column. Without the third, the catalogue is angular.
    radial
        What that column is: "redshift", "cz" in km/s or "distance" in Mpc/h. With None, none is
        looked for.
    weight
        A column, or arithmetic on columns such as "W_SYS * (W_CP + W_NOZ - 1)". A list of either
        is multiplied.
    labels
        A column of whole numbers, for `jackknife="labels"` or `by_label=True`.
    cosmology
        For redshifts: Omega_m of flat LambdaCDM, or an astropy cosmology or its name.
    units
        Units by column, where the file declares none or wrong ones: `{"ra": "rad", "dec": "rad"}`.
    chunk_size
        Points in a chunk, roughly.
    invalid
        "error" or "drop", for rows with blank, masked, placeholder or impossible values.
    where
        A condition that rows must meet, such as "0.43 < Z < 0.7 and MAG < 21". It sees the values
        as the file has them, before any unit is converted.
    redshifts
        Keep the rows with `low <= redshift < high`.
    bitweights
        A column of integers, which may be a vector, or several. In text, each has 64 bits.
    """
    if xyz is not None and sky is not None:
        raise InputError("Give xyz or sky, not both.")
    radial = radial and one_of(radial, "radial", ("redshift", "cz", "distance"))
    choice = _Choice(
        coordinates=Request(xyz, sky, radial),
        weight=weight,
        labels=labels,
        bitweights=_listed(bitweights),
        where=where,
        redshifts=None if redshifts is None else redshift_range(redshifts),
        units=units or {},
        cosmology=cosmology,
        drop=one_of(invalid, "invalid", ("error", "drop")) == "drop",
    )
    return _read(expand(paths), choice, chunk_size)


def _read_moved(
    files: list[str], choice: "_Choice", chunk_size: int | None, motion: Callable[[Table], Motion]
) -> Catalog:
    return _read(files, dataclasses.replace(choice, motion=motion), chunk_size)


def _read(files: list[str], choice: "_Choice", chunk_size: int | None) -> Catalog:
    readers = _readers(files, choice)
    layout, origin = readers[0].layout, _origin(files, readers[0], choice)
    parts = [(reader, part) for reader in readers for part in reader.table.parts(reader.wanted)]
    source: Any
    stored = [split_choice(file)[0] for file in files]
    if sum(map(size_of, stored)) > LAZY_BYTES and parts:
        model = readers[0].cosmology
        stamp = fingerprint(
            origin,
            layout,
            model and model.description,
            [stamps_of(file) for file in stored],
            len(parts),
        )
        source = dataclasses.replace(_lazy_blocks(parts), stamp=stamp)
        again = _lazy_blocks(parts, _read_quietly)
    else:
        pieces = _read_now(parts, readers[0], len(files))
        source = sort_in_memory(np.concatenate(pieces), layout, checked_chunk_size(chunk_size))
        again = _blocks_of_rows(pieces)
    if parts and parts[0][0].seems_in_radians(parts[0][1]):
        warn(
            f"The angles of {parts[0][0].table.path} are taken as degrees, but would fit in"
            " radians."
            ' State the unit of both as "rad" or "deg", with units= (--unit, or for randoms'
            " --randoms-unit)."
        )
    catalog = Catalog(layout, source, chunk_size, origin)
    if choice.motion is None:
        catalog._read_moved = functools.partial(_read_moved, files, choice, chunk_size)
    if len(readers) > 1:
        by_file: dict[int, Graph] = {id(reader): {} for reader in readers}
        for key, (reader, _) in zip(again.keys, parts, strict=True):
            by_file[id(reader)][key] = again.graph[key]
        blocks = (Blocks(new_token(), graph, list(graph)) for graph in by_file.values() if graph)
        catalog._files = [Catalog(layout, own, chunk_size) for own in blocks]
    logging.getLogger("daskxi").info("Read %s as %r", files[0], catalog)
    return catalog


@dataclass(frozen=True)
class _Choice:
    """What `read_catalog` was asked for, before it meets a file."""

    coordinates: Request
    weight: Name | Sequence[Name] | None
    labels: Name | None
    bitweights: list[Name]
    where: str | None
    redshifts: tuple[float, float] | None
    units: Mapping[Name, str]
    cosmology: Any
    drop: bool
    motion: Callable[[Table], Motion] | None = None

    def reader(self, table: Table) -> Reader:
        stated = {c.place: unit for name, unit in self.units.items() for c in find_all(table, name)}
        coordinates = {
            role: column._replace(unit=stated.get(column.place, column.unit))
            for role, column in choose_coordinates(table, self.coordinates).items()
        }
        needed = self.cosmology is not None or {"redshift", "cz"} & coordinates.keys()
        cosmology = Cosmology(self.cosmology) if needed else None
        bitweights = [column for name in self.bitweights for column in find_all(table, name)]
        reader = Reader(
            table=table,
            coordinates=coordinates,
            weights=[factor for w in _listed(self.weight) for factor in _factors(table, w)],
            bitweights=[column._replace(is_exact=True) for column in bitweights],
            labels=None if self.labels is None else find(table, self.labels),
            where=None if self.where is None else Expression(self.where, table, "where"),
            redshifts=self.redshifts
            and _redshift_cut(table, coordinates, self.redshifts, cosmology),
            cosmology=cosmology,
            drop=self.drop,
            motion=self.motion(table) if self.motion else None,
        )
        _check_units(reader)
        return reader


def _listed(names: Any) -> list[Name]:
    is_list = isinstance(names, Sequence) and not isinstance(names, str)
    return [] if names is None else list(names) if is_list else [names]


def _factors(table: Table, weight: Name) -> list[Column | Expression]:
    """A product of plain names or numbers is one of columns, however odd the names."""
    if not isinstance(weight, str) or has_column(table, weight):
        return [find(table, weight)]
    names = [name.strip() for name in weight.split("*")]
    numbers = [name for name in names if name.isdigit() and not has_column(table, name)]
    named = [re.sub(r"\(\d+\)$", "", name) for name in names if name not in numbers]
    if named and not (
        all(has_column(table, name) for name in named)
        and all(int(number) < len(table.columns) for number in numbers)
    ):
        return [Expression(weight, table, "weight")]
    if named and numbers:
        warn(
            f"In weight={weight!r}, {numbers[0]} is the column {find(table, numbers[0]).name}."
            f" Write ${numbers[0]} for that column, or {numbers[0]}.0 for the number."
        )
    return [find(table, name) for name in names]


def _redshift_cut(
    table: Table,
    coordinates: dict[str, Column],
    redshifts: tuple[float, float],
    cosmology: Cosmology | None,
) -> RedshiftCut:
    if "cz" in coordinates:
        return RedshiftCut("cz", coordinates["cz"], *(z * SPEED_OF_LIGHT for z in redshifts))
    if "distance" not in coordinates and "x" not in coordinates:
        column = coordinates.get("redshift") or find_redshift(table)
        return RedshiftCut("redshift", column, *redshifts)
    if cosmology is None:
        raise InputError(
            f"{table.path} is read without redshifts, so redshifts= (--redshifts) needs cosmology="
            " (--cosmology) to cut at their distances. Or cut on a column with where= (--where)."
        )
    near, far = cosmology.distance(np.array(redshifts)).tolist()
    return RedshiftCut("distance", coordinates.get("distance"), near, far)


def _check_units(reader: Reader) -> None:
    """Refuse units that cannot be converted, and a conversion of only some coordinates."""
    columns = reader.coordinates
    factors = {role: reader.factor(role, column) for role, column in columns.items()}
    for roles in (["x", "y", "z"], ["ra", "dec"]):
        # RA in hours goes with Dec in degrees.
        converted = [columns[r] for r in roles if factors.get(r, 1) not in (1, 15)]
        unstated = [columns[r] for r in roles if r in columns and not columns[r].unit.strip()]
        if converted and unstated:
            raise InputError(
                f"{reader.table.path}: {converted[0].name} is in {converted[0].unit}, but "
                f"{unstated[0].name} has no unit. State it too, with units= (--unit)."
            )


def _readers(files: list[str], choice: _Choice) -> list[Reader]:
    """One for each file, but for pieces of the catalogue that are rightly empty."""
    readers: list[Reader] = []
    layouts = []
    failures: list[tuple[Table | None, InputError]] = []
    for path in files:
        try:
            table = open_table(path)
        except NoRows as error:
            failures.append((None, error))
            continue
        try:
            layouts.append((reader := choice.reader(table)).layout)
            readers.append(reader)
        except InputError as error:
            failures.append((table, error))
    for failed, cause in failures:
        if not readers or (failed and not failed.is_empty_piece(readers[0].wanted)):
            raise cause
    for reader, layout in zip(readers, layouts, strict=True):
        if layout != layouts[0]:
            raise InputError(
                f"{reader.table.path} and {readers[0].table.path} have different kinds of"
                " coordinates or bitweights. Name the columns."
            )
    _warn_of_header(readers[0], len(files))
    warn_of_fibre_columns(readers[0].table, readers[0].weights, bool(readers[0].bitweights))
    return readers


def _warn_of_header(reader: Reader, files: int) -> None:
    """What a simulation's header says of its pieces and its lengths."""
    table, x = reader.table, reader.coordinates.get("x")
    if files < table.pieces:
        warn(
            f"{table.path} is one of {table.pieces} pieces, and only {files} were given."
            " Name them all with a glob, such as 'groups.*.hdf5'."
        )
    if x and not x.unit.strip() and (unit := table.length_unit_in_header(x)) not in ("", "Mpc/h"):
        warn(
            f"The header of {table.path} gives lengths in {unit}, and they are used as they are."
            f' To convert them to Mpc/h, give units={{"{x.stem}": "{unit}"}} (--unit).'
        )


def _origin(files: list[str], reader: Reader, choice: _Choice) -> dict[str, Any]:
    def shown(column: Column | Expression) -> str:
        if isinstance(column, Expression):
            return f"({column.text})" if len(reader.weights) > 1 else column.text
        return column.name + (f" [{column.unit}]" if column.unit.strip() else "")

    columns = {role: shown(column) for role, column in reader.coordinates.items()}
    if reader.weights:
        columns["weight"] = "*".join(map(shown, reader.weights))
    if reader.labels:
        columns["labels"] = shown(reader.labels)
    if reader.bitweights:
        columns["bitweights"] = ",".join(dict.fromkeys(c.stem for c in reader.bitweights))
    units = {role: c.unit.strip() or UNITS[role] for role, c in reader.coordinates.items()}
    origin = {
        "files": files[:MAX_RECORDED_FILES],
        "file_count": len(files),
        "columns": columns,
        "units": {role: unit for role, unit in units.items() if unit},
        "where": choice.where,
        "redshifts": choice.redshifts and list(choice.redshifts),
        "redshift_space": reader.motion and reader.motion.facts,
        "invalid": "drop" if choice.drop else None,
    }
    return {key: value for key, value in origin.items() if value is not None}


def _report(tally: Counter[str], kept: int, source: str) -> None:
    total = kept + tally["cut"] + tally["undecided"] + tally["dropped"]
    if tally["dropped"]:
        warn_from_task(
            f"Dropped {tally['dropped']:,} of {total:,} rows {source}, whose values cannot be used."
        )
    if tally["undecided"]:
        warn_from_task(
            f"Left out {tally['undecided']:,} of {total:,} rows {source}, for which a cut meets a"
            " blank, NaN or text. To say that this is meant, add `and isfinite(COLUMN)` to where=."
        )


def _read_now(parts: list[tuple[Reader, range]], first: Reader, files: int) -> list[np.ndarray]:
    pieces = [reader.read(part) for reader, part in parts]
    size = sum(len(rows) for rows, _ in pieces)
    tally = sum((tally for _, tally in pieces), Counter[str]())
    source = first.table.path + (f" and {files - 1} more files" if files > 1 else "")
    if not size:
        lost = tally["dropped"] + tally["undecided"]
        raise InputError(
            f"{source} has no usable rows ({tally['cut']:,} were cut, and {lost:,} were dropped)."
        )
    _report(tally, size, f"of {source}")
    return [rows for rows, _ in pieces]


def _read_part(reader: Reader, part: range) -> np.ndarray:
    rows, tally = reader.read(part)
    source = f"in a part of {reader.table.path} (from row or byte {part.start:,})"
    _report(tally, len(rows), source)
    return rows


def _read_quietly(reader: Reader, part: range) -> np.ndarray:
    """For a second reading, whose dropped rows were reported at the first."""
    return reader.read(part)[0]


def _lazy_blocks(parts: list[tuple[Reader, range]], read: Any = _read_part) -> Blocks:
    token = new_token()
    graph: Graph = {}
    keys = [(f"read-{token}", k) for k in range(len(parts))]
    for key, (reader, part) in zip(keys, parts, strict=True):
        add_task(graph, key, read, reader, part)
    return Blocks(token, graph, keys)


def _blocks_of_rows(pieces: list[np.ndarray]) -> Blocks:
    token = new_token()
    graph: Graph = {}
    for k, rows in enumerate(pieces):
        add_data(graph, (f"rows-{token}", k), rows)
    return Blocks(token, graph, list(graph))
