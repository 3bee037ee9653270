"""Put stand-ins in the place of bempp-cl's functions and methods, all or none, and take them out again."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from ..._base.errors import warn

DEFAULT_ACCURACY = 1e-4  # About that of bempp-cl's default quadrature.


class Replacement(NamedTuple):
    """One stand-in. A function that bempp-cl imports into several modules needs one for each."""

    module: str
    name: str  # "function" or "Class.attribute".
    make: Callable[[Any], Any]  # Gives the stand-in for the original, as that stands in `vars(owner)`.
    arguments: str = ""  # The names of the original's parameters, with spaces between, to be checked.


class Original(NamedTuple):
    owner: Any
    attribute: str
    value: Any


def _find(replacement: Replacement) -> Original:
    *path, attribute = replacement.name.split(".")
    try:
        owner = import_module(replacement.module)
        for step in path:
            owner = getattr(owner, step)
        value = vars(owner)[attribute]
        expected = replacement.arguments.split()
        if not expected or list(inspect.signature(value).parameters) == expected:
            return Original(owner, attribute, value)
    except (ImportError, AttributeError, KeyError, TypeError):
        pass
    raise LookupError(f"{replacement.module}.{replacement.name}")


def replace(replacements: Sequence[Replacement]) -> list[Original]:
    """Install the stand-ins. If an original is not as expected, raise `LookupError` and change nothing."""
    originals = [_find(replacement) for replacement in replacements]
    stand_ins = [new.make(old.value) for new, old in zip(replacements, originals, strict=True)]
    for original, stand_in in zip(originals, stand_ins, strict=True):
        setattr(original.owner, original.attribute, stand_in)
    return originals


def restore(originals: list[Original]) -> None:
    while originals:
        setattr(*originals.pop())


@dataclass
class State:
    """What the stand-ins know of the switch. Like bempp-cl's classes, it is shared by the whole process."""

    accuracy: float | None = None  # None while the switch is off.
    said: set[str] = field(default_factory=set)


STATE = State()


def warn_once(message: str) -> None:
    """Warn, unless that was said since the switch was turned on."""
    if message not in STATE.said:
        STATE.said.add(message)
        warn(message)
