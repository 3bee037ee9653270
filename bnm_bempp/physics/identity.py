"""How conditions, sources and tasks name themselves, so that a saved sweep knows its own problem."""

from typing import Any

Identity = tuple[Any, ...]  # A name, and then numbers, arrays, boundary values or other identified things.


class Identified:
    """A part of a problem."""

    def identity(self) -> Identity:
        """A name and the values that make this part what it is.

        Users' folders hold a digest of it. So each class of the package spells its own out, and never
        changes it: a new argument joins it only where it differs from its default.
        """
        return type(self).__name__, *vars(self).values()

    _identity = identity  # FORWARD

    def __init_subclass__(cls) -> None:  # FORWARD: each underscored name is its plain one, both ways.
        names = "law is_acoustic is_thin is_sheet split_table check_place sides identity field gradient image"
        plain = f"{names} singular_points elementary dimension heading plane".split()
        if not any(base.__name__ in ("Condition", "Source", "HalfSpace") for base in cls.__mro__):
            plain = ["identity"]
        for old, new in [("_law_behind", "back_law"), *((f"_{name}", name) for name in plain)]:
            if old in vars(cls):
                setattr(cls, new, vars(cls)[old])
            elif new in vars(cls):
                setattr(cls, old, vars(cls)[new])
