"""What `lstsq` keeps of an operator for as long as that lives, as bempp-cl keeps its weak form."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from functools import partial
from typing import Any, NamedTuple
from weakref import ref

from ..solver.options import Options
from .adapters import internals
from .expression import operator_spaces
from .factors import Assembly, Factors


class _Kept(NamedTuple):
    """Nothing here may refer to the operator, or that would never be freed."""

    watcher: ref[Any]  # Its callback drops this entry.
    outline: list[object]
    assembly: Assembly
    settings: tuple[object, ...]
    factors: Factors | None


_KEPT: dict[int, _Kept] = {}  # By the operator's id, since a user's subclass may have no hash.


def _outline(operator: Any) -> Iterator[object]:
    """What tells whether an operator is still the same: a block may have been set since."""
    yield [[space.id for space in side] for side in operator_spaces(operator)]
    structure = internals.structure(operator)
    yield type(structure)
    match structure:
        case internals.Leaf():
            yield structure
        case internals.Scaled(factor, inner):
            yield repr(factor)
            yield list(_outline(inner))
        case internals.Added(parts):
            yield [list(_outline(part)) for part in parts]
        case internals.Multiplied(left, right):
            yield list(_outline(left)), list(_outline(right))
        case internals.Blocked(rows):
            yield [[list(_outline(block)) for block in row] for row in rows]


@contextmanager
def kept_factors(operator: Any, options: Options, strong: bool) -> Iterator[Factors]:
    """They are taken out while in use, so that two threads never share them."""
    key, outline, settings = id(operator), list(_outline(operator)), (*astuple(options), strong)
    kept = _KEPT.pop(key, None)
    if kept is None or kept.outline != outline:
        kept = _Kept(ref(operator, partial(_KEPT.pop, key)), outline, Assembly(), (), None)
    if kept.factors is None or kept.settings != settings:
        kept = kept._replace(settings=settings, factors=None)  # Frees them before the next are made.
        factors = Factors(operator, options, strong, kept.assembly)
    else:
        factors = kept.factors
    try:
        yield factors
    except BaseException:
        _KEPT[key] = kept._replace(factors=None)
        raise
    _KEPT[key] = kept._replace(factors=factors if factors._is_reusable else None)
