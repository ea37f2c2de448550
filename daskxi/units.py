"""Units that a file or an astropy quantity declares. They are converted or refused by name."""

import math
import re

from daskxi.errors import InputError

_NONE = {"", "1", "none", "-", "--", "---", "dimensionless", "unitless", "redshift"}
_ANGLES = {
    **dict.fromkeys(("deg", "degree", "degrees", "d", "°"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hourangle"), 15.0),
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
    "mas": 1 / 3.6e6,
}
_SPEEDS = {"km/s": 1.0, "kms-1": 1.0, "km/sec": 1.0, "m/s": 1e-3, "ms-1": 1e-3}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_PARSECS = re.compile(r"(h-1|littleh-1)?c?([kmg]?)pc(/h|h-1|/littleh|littleh-1)?")


def _plain(unit: str) -> str:
    return re.sub(r"""[\s"'\[\](){}^*.]""", "", unit).lower()


def is_stated(unit: str) -> bool:
    """Whether this is more than a way to say that there is no unit."""
    return _plain(unit) not in _NONE


def is_unit(text: str) -> bool:
    """Whether this names an angle, a length or a speed that daskxi knows."""
    unit = _plain(text)
    return unit in _ANGLES or unit in _SPEEDS or _PARSECS.fullmatch(unit) is not None


def conversion_factor(
    declared: str, wanted: str | None, name: str, h: float | None = None, remedy: str = ""
) -> float:
    """What turns values in the declared unit into "deg", "Mpc/h", "km/s" or "" (a redshift).

    With `wanted` None the unit does not matter, as for weights. A length without h needs `h`,
    and `remedy` says how the caller can give one.
    """
    unit = _plain(declared)
    if wanted is None or unit in _NONE:
        return 1.0
    if wanted == "deg" and unit in _ANGLES:
        return _ANGLES[unit]
    if wanted == "km/s" and unit in _SPEEDS:
        return _SPEEDS[unit]
    if wanted == "Mpc/h" and (match := _PARSECS.fullmatch(unit)):
        if match[1] or match[3]:
            return _PREFIXES[match[2]]
        if h is not None:
            return _PREFIXES[match[2]] * h
        raise InputError(
            f"{name} is in {declared}, and daskxi works in Mpc/h. "
            + (remedy or "Multiply its values in Mpc by h, and give them as plain numbers.")
        )
    raise InputError(
        f"{name} is declared to be in {declared!r}, which daskxi cannot turn into "
        f"{wanted or 'a redshift'}. Choose another column, or convert it first."
    )
