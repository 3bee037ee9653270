"""Choose the next discretisation: where to split, and when to raise the order."""

import numpy as np

from ..._base.resources import require_memory
from ...formulation.checks import unit_hint
from ...formulation.inclusions import inclusions_of
from ...formulation.surface import Kind
from ...formulation.wetting import surface_of
from ...mesh.discretisation import GRADING, Discretisation
from ...mesh.geometry.measures import area_vectors, diameter, lengths
from ...mesh.mirror import mirror_axes
from ...physics.problems import Problem, frequency_of, planes_of, wavenumber_of
from .indicator import Indicator
from .listeners import acts_as_soft_wall

_HIGHEST_ORDER = {2: 8, 3: 4}  # By dimension. Beyond these, splitting gains more for its cost.
_FEWEST_NODES = 2.5  # To a wavelength, along any edge. With fewer, a solution says nothing of its own error.
# A triangle that is this many times longer than wide needs more nodes to a wavelength, by the second factor.
# In a duct of such facets, order 4 on whole ones left 2%, and order 2 on their quarters 0.1% in less time.
_NEEDLE = 10.0
_FINER_NEEDLES = 4.0
_THINNEST_LAYER = 25.0  # Length over width, beyond which no thinner layer is cut from it.
_USUAL_NODES = 4.0  # To a wavelength, on average. No order meets an accuracy of a few percent with fewer.
_BYTES_PER_NODE = 8e3  # The least that a 3D solve takes; see docs/performance.md.
_FEW_CELLS = 0.3  # Splitting a larger share of the cells costs more than it gains on raising the order.
# With fewer cells, a higher order costs little more than any other solve, and is checked better.
_MANY_CELLS = 2000
_USELESS_FLAT = 4.0  # With fewer flat cells to a wavelength, the error is over 10%, and a solve tells little.
_SMOOTH_LEFT = 0.04  # What one more order leaves of a wave's error, at six nodes to a wavelength.
_ALONG = 0.4  # An edge is cut if it holds this share of the variation along the cell's roughest edge.


def _wavelengths(problem: Problem) -> np.ndarray:
    """On each of the user's cells, the shortest that its unknowns must carry. It is infinite without any."""
    surface, k = surface_of(problem), wavenumber_of(problem)
    regions = inclusions_of(problem, surface, k)
    inner = [0 if acts_as_soft_wall(region, k) else abs(region.k) for region in regions]
    wavenumbers = np.array([*inner, 0, abs(k)])  # The last two are NOWHERE and SURROUNDING.
    behind = np.where(surface.behind >= 0, wavenumbers[surface.behind], 0)
    sides = np.flatnonzero((surface.face >= 0) & ~surface.has(Kind.DRY, Kind.BAFFLED))
    highest = np.zeros(surface.given_count)
    np.maximum.at(highest, surface.face[sides], np.maximum(wavenumbers[surface.front], behind)[sides])
    with np.errstate(divide="ignore"):
        return 2 * np.pi / highest


def _aspects(discretisation: Discretisation) -> np.ndarray:
    """(cells, edges) the length of each edge of a triangle over the height above it. It is 1 in 2D."""
    edges = discretisation.edges
    if edges.shape[1] == 1:
        return np.ones(edges.shape[:2])
    return lengths(edges) ** 2 / lengths(np.cross(edges[:, :1], edges[:, 1:2]))


def as_given(problem: Problem) -> Discretisation:
    """The problem's own mesh, with the planes that a better one must keep to."""
    planes = [(axis, 0.0) for axis in mirror_axes(problem.symmetry, problem.mesh.dim)]
    planes += [(plane.axis, plane.at) for plane in planes_of(problem)]
    return Discretisation.of(problem.mesh, tuple(planes))


def first_discretisation(problem: Problem, start: Discretisation | None = None) -> Discretisation:
    """The problem's mesh, or `start`, with the edges split that cannot carry its waves."""
    mesh, wavelengths = problem.mesh, _wavelengths(problem)
    areas = lengths(area_vectors(mesh.points, mesh.cells))
    nodes = areas @ (_USUAL_NODES / wavelengths) ** (mesh.dim - 1)
    if nodes > len(mesh.points):
        require_memory(
            _BYTES_PER_NODE * nodes if mesh.dim == 3 else 16 * nodes**2,
            f"At {frequency_of(problem):g} Hz the body is {diameter(mesh.points) / wavelengths.min():,.0f} "
            f"wavelengths across, and a mesh of at least {nodes:.2g} points",
            f"{unit_hint(mesh)}give a lower frequency",
        )
    discretisation = start or as_given(problem)
    if discretisation.order == 1 and len(discretisation.parents) >= _MANY_CELLS:
        counts = wavelengths[discretisation.parents] / lengths(discretisation.edges).mean(axis=1)
        if (counts < _USELESS_FLAT).mean() > _FEW_CELLS:
            discretisation = discretisation.raised()
    while True:
        longest = wavelengths[discretisation.parents, None] * discretisation.order / _FEWEST_NODES
        edges = lengths(discretisation.edges)
        is_needle = _aspects(discretisation).max(axis=1, keepdims=True) > _NEEDLE
        too_long = edges > longest / np.where(is_needle, _FINER_NEEDLES, 1)
        if not too_long.any():
            return discretisation
        if discretisation.order == 1 and too_long.any(axis=1).mean() > _FEW_CELLS:
            discretisation = discretisation.raised()
        else:
            # Only the longest edges of a cell are cut at once, so that long thin cells get stouter.
            discretisation = discretisation.split(too_long & (edges**2 > _ALONG * edges.max(1)[:, None] ** 2))


def _marked(gains: np.ndarray, wanted: float) -> np.ndarray:
    """The fewest `gains` that add up to `wanted` (Dörfler's marking), or to nine tenths of them all."""
    falling = np.argsort(-gains, axis=None)
    before = np.cumsum(gains.flat[falling]) - gains.flat[falling]
    marks = np.zeros(gains.size, bool)
    marks[falling] = before < min(wanted, 0.9 * gains.sum())
    return marks.reshape(gains.shape)


def _split(
    discretisation: Discretisation, indicator: Indicator, errors: np.ndarray, factors: np.ndarray, goal: float
) -> tuple[Discretisation, float]:
    """Split where that brings the `errors` (cells, 3) down to `goal`, and say what error it would leave.

    Their columns are the unresolved field, the geometry and the singularities. Splitting multiplies them by
    `factors`.
    """
    each = errors * (1 - factors)
    gains = np.column_stack([each[:, 0] + each[:, 1], each[:, 2]])
    marks = _marked(gains, errors.sum() - goal)
    squares = (discretisation.edges**2).sum(axis=2)
    along = np.where((errors[:, 0] > errors[:, 1])[:, None], indicator.slopes, squares)
    halved = marks[:, :1] & (along >= _ALONG * along.max(axis=1, keepdims=True))
    singular = marks[:, 1:] & (indicator.singular > 0)
    # A layer that is thin already is first cut shorter, since the integrals over thinner ones are slow.
    along_edge = (singular & np.roll(singular, -1, axis=1))[:, : halved.shape[1]]
    too_thin = along_edge & (_aspects(discretisation) > _THINNEST_LAYER)
    halved |= too_thin.any(axis=1, keepdims=True) & (squares >= _ALONG * squares.max(axis=1, keepdims=True))
    singular &= ~np.isin(discretisation.corners, discretisation.corners[too_thin.any(axis=1)])
    return discretisation.split(halved, singular), errors.sum() - gains[marks].sum()


def _split_factors(order: int) -> np.ndarray:
    """Halving divides an energy by 2^(2 p + 1). It divides the gap to the true shape by 2^(p + 1) on a face,
    and by less along a curved rim.

    A layer leaves the share GRADING^(2 s) of a singularity's energy, and s is at least a half.
    """
    return np.array([0.5 ** (2 * order + 1), 0.5**order, GRADING])


def _errors(indicator: Indicator) -> np.ndarray:
    return np.column_stack([indicator.unresolved, indicator.geometry, indicator.singular.sum(axis=1)])


def split_locally(discretisation: Discretisation, indicator: Indicator, goal: float) -> Discretisation | None:
    """A discretisation of the same order whose indicator should be `goal`, if few cells need splitting."""
    count = len(discretisation.parents)
    factors = _split_factors(discretisation.order)
    finer, left = _split(discretisation, indicator, _errors(indicator), factors, goal)
    # On a small mesh the next order is cheap too, so there the split must be the more local.
    is_cheap = len(finer.parents) <= count * (1 + 3 * _FEW_CELLS * min(1, count / _MANY_CELLS))
    return finer if left <= goal and is_cheap else None


def can_be_raised(discretisation: Discretisation) -> bool:
    """Whether one more order costs little: no more than the order 2 on `_MANY_CELLS` cells."""
    dim, order = discretisation.given.dim, discretisation.order + 1
    is_small = len(discretisation.parents) * (order / 2) ** (dim - 1) < _MANY_CELLS
    return is_small and order <= _HIGHEST_ORDER[dim]


def improved(discretisation: Discretisation, indicator: Indicator, goal: float) -> Discretisation:
    """A discretisation that is better everywhere, and whose indicator should be near `goal`."""
    order, errors = discretisation.order, _errors(indicator)
    if order < _HIGHEST_ORDER[discretisation.given.dim]:
        # A rim's energy falls as the square of the order. The gap to the true shape averages out on cells of
        # an even order, so it falls by two orders at every other step.
        errors = errors * [_SMOOTH_LEFT, 0.3 if order % 2 == 0 else 0.005, (order / (order + 1)) ** 2]
        return _split(discretisation.raised(), indicator, errors, _split_factors(order + 1), goal)[0]
    return _split(discretisation, indicator, errors, _split_factors(order), 0.0)[0]
