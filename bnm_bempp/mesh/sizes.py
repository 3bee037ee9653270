"""The sizes of cells: those that `size` asks for, by position or by patch, and those that a mesh has."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import BnmError, argument
from .._base.wording import place
from .arguments import MOST_MESHED_CELLS, checked_length
from .geometry.measures import area_vectors, equilateral_count, lengths, side_lengths
from .mesh import Mesh
from .patches import patch_name

SizeFunction = Callable[[np.ndarray], ArrayLike]  # From points (N, 3) to sizes (N,), all in metres.
Rule = float | SizeFunction
# Keys are `str`, `int` or None. A mapping's key type is invariant, so naming them would refuse valid ones.
Size = Rule | Mapping[Any, Rule]

_SIZE = argument("size")
_WANTED = "give a function from points (N, 3) to sizes (N,), both in metres"


RESOLVED = 6.0  # Elements to a wavelength under which results are poor: the usual rule of thumb.
HOPELESS = 2.0  # And under which they are meaningless: the Nyquist limit.

# A sweep asks for them at every frequency.
_SIZES: WeakKeyDictionary[Mesh, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()


def _checked_rule(rule: Any, name: str) -> Rule:
    return rule if callable(rule) else checked_length(rule, name)


def rule_name(key: object, count: int) -> str:
    """How a message names one of `count` rules."""
    return _SIZE if key is None and count == 1 else f"{_SIZE}[{key!r}]"


def checked_size(size: Any) -> Size | None:
    """A float, a function, or a dict of those that names at least one patch; None if nothing is asked."""
    if not isinstance(size, Mapping):
        return None if size is None else _checked_rule(size, _SIZE)
    for key in size:
        if key is not None and (isinstance(key, bool) or not isinstance(key, str | Integral)):
            raise BnmError(
                f"{_SIZE} has the key {key!r}; give a patch's name or number, or None for the rest."
            )
    rules = {key: _checked_rule(rule, rule_name(key, len(size))) for key, rule in size.items()}
    return rules if rules.keys() - {None} else rules.get(None)


def rules_by_patch(mesh: Mesh, size: Size) -> dict[str | None, Rule]:
    """A checked `size` by the keys of `mesh.patches`. The key None, if there, is for all other cells."""
    if not isinstance(size, Mapping):
        return {None: size}
    rules: dict[str | None, Rule] = {}
    for key, rule in size.items():
        try:
            name = None if key is None else patch_name(mesh, key)
        except BnmError as error:
            raise BnmError(f"{_SIZE} names a patch that is not there. {error.message.marked}") from None
        if name in rules:
            raise BnmError(f"{_SIZE} gives the patch {name!r} twice, by its name or number; give it once.")
        rules[name] = rule
    return rules


def _values(function: SizeFunction, points: np.ndarray, name: str) -> np.ndarray:
    """The function's value at each point. One that fails on many points is called with one at a time."""
    # With three points, the coordinates of the first would pass for one value a point.
    many = np.vstack([points, points[:1]]) if len(points) == points.shape[1] else points.copy()
    cause = None
    try:
        values = np.asarray(function(many))
        if values.shape in ((len(many),), (len(many), 1)):
            return values.ravel()[: len(points)]
        fault = f"returned the shape {values.shape} for {len(many):,} points"
    except Exception as error:
        cause = error
        fault = f"raised {type(error).__name__}: {str(error).rstrip('.')}"
    try:
        return np.array([np.asarray(function(point)).item() for point in points.copy()])
    except Exception:
        raise BnmError(f"The function in {name} {fault}; {_WANTED}.") from cause


def sizes_at(rule: Rule, points: np.ndarray, name: str = _SIZE) -> np.ndarray:
    """The positive, finite sizes (N,) that one rule asks for at `points` (N, 3)."""
    if not callable(rule) or not len(points):
        return np.full(len(points), 0.0 if callable(rule) else rule)
    values = _values(rule, np.asarray(points, np.float64), name)
    if values.dtype.kind not in "fiu":
        raise BnmError(f"The function in {name} returned values of type {values.dtype}; {_WANTED}.")
    if (bad := ~(np.isfinite(values) & (values > 0))).any():
        raise BnmError(
            f"The function in {name} gives {values[bad.argmax()]:g} at {place(points[bad.argmax()])}; it "
            "must give a positive, finite length in metres everywhere. Bound it, as with np.clip."
        )
    return values.astype(np.float64)


def sizes_on(
    mesh: Mesh, size: Size, points: np.ndarray, cells: np.ndarray, otherwise: ArrayLike
) -> np.ndarray:
    """The sizes (N,) at `points` (N, 3), each of which lies on that one of `cells` (N,) of `mesh`.

    Where patches overlap, the smallest size counts. Where `size` says nothing, `otherwise` does: a number,
    or (N,).
    """
    rules = rules_by_patch(mesh, size)
    sizes = np.full(len(points), np.inf)
    for patch, rule in rules.items():
        if patch is not None:
            own = np.isin(cells, mesh.patches[patch])
            sizes[own] = np.minimum(sizes[own], sizes_at(rule, points[own], rule_name(patch, len(rules))))
    rest = np.isinf(sizes)
    if None not in rules:
        return np.where(rest, otherwise, sizes)
    sizes[rest] = sizes_at(rules[None], points[rest], rule_name(None, len(rules)))
    return sizes


def require_few_enough(areas: np.ndarray, sizes: np.ndarray, label: str, diagonal: float) -> None:
    """Refuse `sizes` that would put too many triangles on these `areas` of the body `label`."""
    with np.errstate(over="ignore", divide="ignore"):
        count = equilateral_count(float((areas / sizes / sizes).sum()), 1.0)
    if not count <= MOST_MESHED_CELLS:
        raise BnmError(
            f"{label} is {diagonal:.3g} m across, so sizes down to {sizes.min():.3g} m would give about "
            f"{count:.2g} triangles; the limit is {MOST_MESHED_CELLS:,}. Check {argument('unit')}, and give "
            f"a larger {_SIZE}, in metres."
        )


def cell_sizes(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's mean edge over the order, in metres; and the area (in 2D, length) between its corners."""
    if mesh not in _SIZES:
        edges = side_lengths(mesh.points, mesh.cells).mean(axis=1)
        _SIZES[mesh] = edges / mesh.order, lengths(area_vectors(mesh.points, mesh.cells))
    return _SIZES[mesh]


def covering(values: np.ndarray, areas: np.ndarray, share: float) -> float:
    """The least of the cells' `values` that this `share` of the area does not exceed."""
    order = np.argsort(values)
    covered = np.cumsum(areas[order])
    return float(values[order[np.searchsorted(covered, share * covered[-1])]])


def element_size(mesh: Mesh, share: float = 0.9) -> float:
    """The size, in metres, that the cells on this `share` of the area do not exceed."""
    return covering(*cell_sizes(mesh), share)
