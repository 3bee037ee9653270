"""Units of length."""

from numbers import Real

from .._base.errors import BnmError, argument

_METRES = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_METRES |= {"in": 0.0254, "ft": 0.3048, "yd": 0.9144}
_PREFIXES = {"": "", "kilo": "k", "deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_SPELLINGS = {
    **{
        word + base: f"{p}m"
        for word, p in _PREFIXES.items()
        for base in ("metre", "meter", "metres", "meters")
    },
    **dict.fromkeys(("µm", "μm", "micron", "microns"), "um"),
    **{"inch": "in", "inches": "in", "foot": "ft", "feet": "ft", "yard": "yd", "yards": "yd"},
}


def metres_per(unit: str | float) -> float:
    """The length of a unit, given by its name or in metres."""
    if isinstance(unit, str):
        name = unit.strip().lower()
        if (length := _METRES.get(_SPELLINGS.get(name, name))) is not None:
            return length
    elif isinstance(unit, Real) and not isinstance(unit, bool) and 1e-15 < unit < 1e15:
        return float(unit)
    names = ", ".join(_METRES)
    raise BnmError(f"{argument('unit')} is {unit!r}; give one of {names}, or the unit's length in metres.")
