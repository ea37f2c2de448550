"""`read_samples`: several samples as cuts of one catalogue."""

import dataclasses
import functools
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from daskxi import sky
from daskxi.catalogs.catalog import MAX_GATHERED, Catalog, open_catalog
from daskxi.catalogs.reading import read_catalog
from daskxi.catalogs.regions import labels_of
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.store import is_store
from daskxi.errors import InputError, concerning, warn
from daskxi.execution import Runner
from daskxi.files.columns import find
from daskxi.files.expressions import Expression
from daskxi.files.formats import Paths, expand, open_table
from daskxi.files.numerals import are_words, as_texts, as_typed
from daskxi.files.opening import reading_errors
from daskxi.files.table import NoRows, Table, TypedTable

# A column with more values is a measurement, and not the number of a bin.
MAX_SAMPLES = 100
# Coordinates that are worked out from positions are rounded, so that 0.2 stays 0.2.
DECIMALS = 9


class _RowsTable(TypedTable):
    """What a catalogue still knows of its points. Labels and redshifts keep their names too."""

    def __init__(self, layout: Layout, columns: dict[str, str], cosmology: Any) -> None:
        super().__init__("The catalogue")
        self._layout, self._rows = layout, np.empty((0, layout.width))
        self._cosmology = None if cosmology is None else sky.Cosmology(cosmology)
        if self._cosmology and layout.cosmology not in (None, self._cosmology.description):
            raise InputError(f"The catalogue was made with the cosmology {layout.cosmology}.")
        fields = [*"xyz"[: layout.dimensions]] if layout.frame == "cartesian" else ["ra", "dec"]
        if layout.frame == "sky":
            fields += ["distance"] + ["redshift"] * bool(self._cosmology)
            self.note = " For redshift, give cosmology= (--cosmology)." * (not self._cosmology)
        fields += ["weight"] * layout.weighted + ["labels"] * layout.labelled
        for field in fields:
            given = columns.get(field, field) if field in ("labels", "redshift") else field
            for name in {own.lower(): own for own in (field, given.partition(" [")[0])}.values():
                self._add(name, "", field, ())

    def _field(self, rows: np.ndarray, field: str) -> np.ndarray:
        if field in ("ra", "dec"):
            return sky.angles(rows)[field == "dec"].round(DECIMALS)
        if field == "redshift" and self._cosmology:
            return self._cosmology.redshift(sky.distances(rows)).round(DECIMALS)
        if field == "distance":
            return sky.distances(rows).round(DECIMALS)
        return rows[:, {"x": 0, "y": 1, "z": 2, "weight": 3, "labels": -1}[field]]

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        return [self._field(self._rows[rows.start : rows.stop], field) for field in fields]

    def kept(self, condition: Expression, width: int, rows: np.ndarray) -> np.ndarray:
        """The first columns of the rows that meet the condition."""
        found = condition.truths([self._field(rows, column.field) for column in condition.columns])
        return np.ascontiguousarray(rows[found.values & ~found.unknown, :width])


def cut_catalog(catalog: Catalog, where: str, cosmology: Any, labelled: bool = True) -> Catalog:
    """The points that meet a condition. Unless `labelled`, they lose their labels."""
    table = _RowsTable(catalog.layout, catalog.columns, cosmology)
    layout = dataclasses.replace(catalog.layout, labelled=labelled and catalog.layout.labelled)
    keep = functools.partial(table.kept, Expression(where, table, "by"), layout.width)
    if len(catalog) > MAX_GATHERED:
        found = catalog._remade(keep, layout)
    else:
        rows = np.concatenate(catalog.blocks.map("cut", keep).compute(Runner.current(), "cutting"))
        found = Catalog.of_rows(rows, layout, catalog._chunk_size)
    found._origin = catalog._origin | {"where": both(catalog._origin.get("where"), where)}
    return found


def both(first: str | None, second: str) -> str:
    return f"({first}) and ({second})" if first else second


def _conditions_on(column: str | int, values: list[Any]) -> dict[Any, str]:
    is_fraction = any(isinstance(value, float) and value % 1 for value in values)
    if is_fraction or not 1 <= len(values) <= MAX_SAMPLES:
        raise InputError(
            f"To name samples, the column {column} must hold 1 to {MAX_SAMPLES} different whole"
            ' numbers or words. For ranges, give conditions, such as {"near": "Z < 0.3"}.'
        )
    name = f"${column}" if str(column).isdigit() else f"`{column}`"
    keys = [value if isinstance(value, str) else int(value) for value in values]
    return {key: f"{name} == {key!r}" for key in keys}


def _values_in(table: Table, name: str | int, where: str | None) -> set[Any]:
    """The different numbers or words of a column, in the rows that `where` keeps."""
    condition = Expression(where, table, "where") if where else None
    wanted = [find(table, name)._replace(is_exact=True), *(condition.columns if condition else ())]
    found: set[Any] = set()
    with reading_errors(table.path):
        for block in (own for part in table.parts(wanted) for own in table.read(part, wanted)):
            cells = block.values[0]
            if condition:
                truths = condition.truths(block.values[1:])
                cells = cells[truths.values & ~truths.unknown]
            if cells.dtype.kind not in "fiub":
                cells = np.array(sorted(set(as_texts(cells))), str)
                found.update(cells[are_words(cells)].tolist())
                found.update([""] * bool(len(cells) and cells[0] == ""))
                cells = as_typed(cells[~are_words(cells)], table.decimal_comma)
            numbers = np.unique(np.ma.compressed(cells))
            found.update(numbers[numbers == numbers][: MAX_SAMPLES + 1].tolist())
    return found


def _values_in_files(paths: Paths, name: str | int, where: str | None) -> list[Any]:
    found: set[Any] = set()
    for path in expand(paths):
        try:
            found |= _values_in(open_table(path), name, where)
        except NoRows:
            continue
    words = {value for value in found if isinstance(value, str) and value}
    numbers = found - words - {""}
    # Among numbers, the reading of each sample warns of blanks itself.
    if words and "" in found:
        warn(f"The rows whose {name} is blank are in no sample.")
    if words and numbers:
        raise InputError(
            f"The column {name} holds both words and numbers, such as {min(words)!r} and"
            f" {min(numbers)}. Give a condition for each sample."
        )
    spellings: dict[str, str] = {}
    for word in sorted(words):
        plain = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        if (other := spellings.setdefault(plain, word)) != word:
            warn(f"The column {name} has both {other!a} and {word!a}. They name two samples.")
    return sorted(words or numbers)


def conditions_of(source: Catalog | Paths, by: Any, where: str | None) -> dict[Any, str]:
    """The condition of each sample, by its name."""
    if isinstance(by, Mapping) and by and all(isinstance(text, str) for text in by.values()):
        return dict(by)
    if not isinstance(by, str | int):
        raise InputError(
            f'by must be a column, or conditions by name such as {{"near": "Z < 0.3"}}, not {by!r}.'
        )
    if not isinstance(source, Catalog):
        return _conditions_on(by, _values_in_files(source, by, where))
    table = _RowsTable(source.layout, source.columns, None)
    if not any(c.field == "labels" and c.name.lower() == str(by).lower() for c in table.columns):
        raise InputError(
            f"A store or a catalogue keeps no column {by}. Make it with labels={by!r} (--labels),"
            " or cut its files."
        )
    return _conditions_on(by, labels_of([source], Runner.current()).tolist())


def read_samples(
    source: Catalog | Paths, by: str | int | Mapping[Any, str], **keywords: Any
) -> dict[Any, Catalog]:
    """Cut one catalogue into several, by name, for `correlate_samples`.

    Parameters
    ----------
    source
        Files as for `read_catalog`, a store or a catalogue. The last two have only the columns
        `x`, `y` and `z`, or `ra`, `dec`, `distance` and `redshift`; and `weight` and `labels`.
    by
        A column of whole numbers or words, each of which gives a sample. Or a condition for each
        name, as for `where=`: `{"near": "Z < 0.3", "far": "Z >= 0.3"}`. They may overlap.
    **keywords
        Those of `read_catalog`. A store or a catalogue takes only `cosmology`, for `redshift`.
    """
    if not isinstance(source, Catalog | list | tuple) and is_store(source):  # type: ignore[arg-type]
        source = open_catalog(source)  # type: ignore[arg-type]
    if isinstance(source, Catalog) and (unused := sorted(keywords.keys() - {"cosmology"})):
        raise InputError(f"A store or a catalogue takes no {', '.join(unused)}.")
    found, where = {}, keywords.pop("where", None)
    for name, condition in conditions_of(source, by, where).items():
        with concerning(f"Sample {name!r}"):
            if isinstance(source, Catalog):
                cosmology = keywords.get("cosmology")
                found[name] = cut_catalog(source, condition, cosmology, isinstance(by, Mapping))
            else:
                found[name] = read_catalog(source, where=both(where, condition), **keywords)
    return found
