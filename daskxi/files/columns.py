"""Choose the columns of a file: those asked for, or those whose usual names leave no doubt."""

import numbers
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from daskxi.errors import InputError
from daskxi.files.table import Column, Table

Name = str | int

_USUAL = {
    "ra": "ra raj2000 ra2000 raicrs radeg radegree alphaj2000 rightascension targetra",
    "dec": (
        "dec de decl dej2000 decj2000 dec2000 deicrs decicrs dedeg decdeg decdegree deltaj2000"
        " declination targetdec"
    ),
    "redshift": "redshift z zspec specz zcmb zhelio zhel zobs zphot photoz zcos zcosmo ztrue zrsd",
    "cz": "cz czcmb vcmb vhel velocity",
    "distance": "distance dist chi comovingdistance",
    "x": "x posx xpos pos0 position0 positions0 coordinates0",
    "y": "y posy ypos pos1 position1 positions1 coordinates1",
    "z": "z posz zpos pos2 position2 positions2 coordinates2",
}


def _plain(name: str) -> str:
    """Without its HDF5 group or SkyCoord, its case and its punctuation."""
    return re.sub(r"[^a-z0-9]", "", re.split(r"[/.]", name)[-1].lower())


def is_usual_name(name: str) -> bool:
    return any(_plain(name) in names.split() for names in _USUAL.values())


@dataclass(frozen=True)
class Request:
    """The arguments for the coordinates in `read_catalog`."""

    xyz: Name | Sequence[Name] | None
    sky: Sequence[Name] | None
    radial: str | None


def _listing(table: Table) -> str:
    names = [column.name for column in table.columns if column.name]
    split = {column.field for column in table.columns}
    names += [
        f"{vector.name} (not read, as each cell has the shape {shape})"
        for vector, shape in table.vectors
        if vector.field not in split
    ]
    if not names:
        advice = f"It has {len(table.columns)} columns without names: give numbers, from 0."
        return f"{advice} {table.note}".strip()
    return (
        f"Its columns are: {', '.join(names[:60])}{', ...' if len(names) > 60 else ''}.{table.note}"
    )


def _distinct(columns: Iterable[Column]) -> list[Column]:
    """Without the second names that links give to a column."""
    return list({column.place: column for column in reversed(list(columns))}.values())[::-1]


def _named(table: Table, wanted: str, name_of: Callable[[Column], str]) -> list[Column]:
    """The columns of this name: exactly, or else in any case, or else by the end of their path."""
    lowered = wanted.lower().lstrip("/")
    for fits in (
        lambda name: name == wanted,
        lambda name: name.lower() == lowered,
        lambda name: name.lower().endswith(f"/{lowered}"),
    ):
        if found := _distinct(column for column in table.columns if fits(name_of(column))):
            return found
    return []


def _refuse_several(table: Table, wanted: str, names: Iterable[str]) -> InputError:
    return InputError(
        f"{table.path} has several columns {wanted}: {', '.join(names)}."
        " Give the full name, or a number."
    )


def has_column(table: Table, name: str) -> bool:
    return bool(name.strip() and _named(table, name.strip(), lambda column: column.name))


def find(table: Table, name: Name) -> Column:
    if isinstance(name, numbers.Integral):
        if not 0 <= int(name) < len(table.columns):
            raise InputError(
                f"{table.path} has no column {name}: it has {len(table.columns)}, numbered from 0."
            )
        column = table.columns[int(name)]
        return column._replace(name=column.name or f"column {name}")
    wanted = str(name).strip()
    found = _named(table, wanted, lambda column: column.name)
    if len(found) > 1:
        raise _refuse_several(table, wanted, (column.name for column in found))
    if found:
        return found[0]
    numbered = re.fullmatch(r"(.+)\(\d+\)", wanted)
    if numbered or wanted.isdigit():
        return find(table, numbered[1] if numbered else int(wanted))
    raise InputError(f"{table.path} has no column {wanted!r}. {_listing(table)}")


def find_all(table: Table, name: Name) -> list[Column]:
    """The elements of a vector column, or else the one column of this name."""
    found = _named(table, str(name).strip(), lambda c: "" if c.element is None else c.stem)
    if len(stems := dict.fromkeys(column.stem for column in found)) > 1:
        raise _refuse_several(table, str(name), stems)
    return found or [find(table, name)]


def _as_list(table: Table, names: Name | Sequence[Name]) -> list[Name]:
    if isinstance(names, str):
        is_one = any(names == column.stem for column in table.columns)
        return [names] if is_one else list(names.split(","))
    return list(names) if isinstance(names, Sequence) else [names]


def _is_magnitude(table: Table, column: Column) -> bool:
    """SDSS's band z, known by its unit or by the other bands beside it."""
    bands = {_plain(other.name) for other in table.columns} & set("ugri")
    return _plain(column.name) == "z" and (len(bands) >= 2 or "mag" in column.unit.lower())


def _usual(table: Table, role: str) -> list[Column]:
    found = [column for column in table.columns if _plain(column.name) in _USUAL[role].split()]
    return _distinct(
        column for column in found if not (role == "redshift" and _is_magnitude(table, column))
    )


def _recognise(table: Table, radial: str | None) -> dict[str, Column]:
    on_sky = {role: _usual(table, role) for role in ("ra", "dec", *([radial] if radial else []))}
    in_box = {role: found for role in "xyz" if (found := _usual(table, role))}
    has_sky = bool(on_sky["ra"] and on_sky["dec"])
    has_box = len(in_box) == 3 or in_box.keys() == {"x", "y"}
    advice = f"Name them with sky= or xyz= (--sky, --xyz). {_listing(table)}"
    if has_sky and has_box and len(in_box) == 3:
        raise InputError(f"{table.path} has both sky and Cartesian coordinates. {advice}")
    if not (has_sky or has_box):
        raise InputError(f"{table.path} has no coordinates under their usual names. {advice}")
    chosen = on_sky if has_sky else in_box
    for role, found in chosen.items():
        if len(found) > 1:
            raise InputError(
                f"{table.path} has several columns that could be {role}:"
                f" {', '.join(c.name for c in found)}. {advice}"
            )
    if has_sky and radial and not on_sky[radial] and len(table.columns) > 2:
        raise InputError(
            f"{table.path} has no {radial} under a usual name."
            f" For an angular catalogue give only two columns. {advice}"
        )
    return {role: found[0] for role, found in chosen.items() if found}


def find_redshift(table: Table) -> Column:
    """For a cut on a catalogue whose positions do not use the redshift."""
    found = _usual(table, "redshift")
    if len(found) != 1:
        raise InputError(
            f"{table.path} has no one redshift under a usual name. Cut with where= (--where)."
            f" {_listing(table)}"
        )
    return found[0]


def choose_coordinates(table: Table, request: Request) -> dict[str, Column]:
    if request.xyz is not None:
        names, roles = _as_list(table, request.xyz), ["x", "y", "z"]
    elif request.sky is not None:
        names, roles = _as_list(table, request.sky), ["ra", "dec", request.radial or "redshift"]
    else:
        return _recognise(table, request.radial)
    is_vector = len(names) == 1 and request.xyz is not None
    columns = find_all(table, names[0]) if is_vector else [find(table, name) for name in names]
    if len(columns) not in (2, 3):
        raise InputError(
            "xyz and sky take two or three columns, or xyz one vector column,"
            f" not {[column.name for column in columns]}."
        )
    if len(_distinct(columns)) < len(columns):
        raise InputError(f"One column of {table.path} is given for two coordinates.")
    return dict(zip(roles, columns, strict=False))
