"""Choose the columns of a file: those asked for, or those whose usual names leave no doubt."""

import numbers
import re
from collections.abc import Sequence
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
    """The column arguments of `read_catalog`."""

    xyz: Name | Sequence[Name] | None
    sky: Sequence[Name] | None
    radial: str | None
    weight: Name | Sequence[Name] | None
    labels: Name | None


def _listing(table: Table) -> str:
    names = [column.name for column in table.columns if column.name]
    if not names:
        advice = f"It has {len(table.columns)} columns without names: give numbers, from 0."
        return f"{advice} {table.note}".strip()
    return f"Its columns are: {', '.join(names[:60])}{', ...' if len(names) > 60 else ''}."


def find(table: Table, name: Name) -> Column:
    if isinstance(name, numbers.Integral):
        if not 0 <= int(name) < len(table.columns):
            raise InputError(
                f"{table.path} has no column {name}: it has {len(table.columns)}, numbered from 0."
            )
        column = table.columns[int(name)]
        return column._replace(name=column.name or f"column {name}")
    wanted = str(name).strip()
    for spelling in (lambda n: n, str.lower, lambda n: n.lower().rsplit("/", 1)[-1]):
        target = wanted if spelling("A") == "A" else wanted.lower()
        found = [column for column in table.columns if spelling(column.name) == target]
        if len(found) > 1:
            raise InputError(
                f"{table.path} has several columns {wanted}: {', '.join(c.name for c in found)}."
                " Give the full name, or a number."
            )
        if found:
            return found[0]
    numbered = re.fullmatch(r"(.+)\(\d+\)", wanted)
    if numbered or wanted.isdigit():
        return find(table, numbered[1] if numbered else int(wanted))
    raise InputError(f"{table.path} has no column {wanted!r}. {_listing(table)}")


def _as_list(names: Name | Sequence[Name], separator: str) -> list[Name]:
    if isinstance(names, str):
        return list(names.split(separator))
    return list(names) if isinstance(names, Sequence) else [names]


def _is_magnitude(table: Table, column: Column) -> bool:
    """SDSS's band z, known by its unit or by the other bands beside it."""
    bands = {_plain(other.name) for other in table.columns} & set("ugri")
    return _plain(column.name) == "z" and (len(bands) >= 2 or "mag" in column.unit.lower())


def _usual(table: Table, role: str) -> list[Column]:
    found = [column for column in table.columns if _plain(column.name) in _USUAL[role].split()]
    return [column for column in found if not (role == "redshift" and _is_magnitude(table, column))]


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


def choose(table: Table, request: Request) -> list[tuple[str, Column]]:
    """Each quantity with its column. "weight" may come several times, for a product."""
    if request.xyz is not None:
        names = _as_list(request.xyz, ",")
        if len(names) == 1:
            stem = str(names[0]).lower()
            vector = [
                c.name
                for c in table.columns
                if c.element is not None
                and stem in (base := c.name.lower().rsplit("[", 1)[0], base.rsplit("/", 1)[-1])
            ]
            names = list(vector) or [find(table, names[0]).name]
        roles = ["x", "y", "z"]
    elif request.sky is not None:
        names, roles = _as_list(request.sky, ","), ["ra", "dec", request.radial or "redshift"]
    if request.xyz is None and request.sky is None:
        chosen = _recognise(table, request.radial)
    elif len(names) in (2, 3):
        chosen = {role: find(table, name) for role, name in zip(roles, names, strict=False)}
    else:
        raise InputError(
            f"xyz and sky take two or three columns, or xyz one vector column, not {names}."
        )
    if len({(column.field, column.element) for column in chosen.values()}) < len(chosen):
        raise InputError(f"One column of {table.path} is given for two coordinates.")
    weights = [] if request.weight is None else _as_list(request.weight, "*")
    labels = [] if request.labels is None else [request.labels]
    return [
        *chosen.items(),
        *[("weight", find(table, n)) for n in weights],
        *[("labels", find(table, n)) for n in labels],
    ]
