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
