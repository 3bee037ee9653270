"""Gauss rules that integrate an incident field over the boundary, however near its sources are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.errors import BnmError
from .._base.wording import place
from ..mesh.geometry import lagrange
from ..mesh.geometry.measures import lengths
from ..operators.clusters import layout_of
from ..operators.rules import POINT_SEPARATION, gauss, segment_rule
from ..operators.space import Space, common_order
from ..physics.sources import Source, distances_from, sampled, singular_points

_MOST_HALVINGS = 40  # After these, a piece of a cell is as small as rounding.
# The inverse mass matrix magnifies the errors of the loads, so the rules are this many times more exact.
_QUADRATURE_MARGIN = 10.0
# A field whose sources are unknown is integrated by two rules of these degrees, and pieces on which they
# differ are halved. The bounds stop that where the field is noisy, or has a jump.
_TEST_DEGREES = 5, 8
_LEAST_DIFFERENCE = 1e-6
_MOST_TESTED = 20_000


class _Pieces(NamedTuple):
    """Parts of the cells of a space."""

    cells: np.ndarray  # The cell of each.
    corners: np.ndarray  # (pieces, d, d - 1), in the cell's reference coordinates.

    def take(self, chosen: np.ndarray) -> "_Pieces":
        return _Pieces(self.cells[chosen], self.corners[chosen])

    def in_space(self, space: Space) -> np.ndarray:
        """The corners' positions (pieces, d, d)."""
        shapes = lagrange.shape_functions(space.geometry_order, self.corners.reshape(-1, space.dim - 1))[0]
        nodes = space.points[space.cells[self.cells]]
        return shapes.reshape(len(nodes), space.dim, nodes.shape[1]) @ nodes

    def halved(self, space: Space) -> "_Pieces":
        """Each piece, cut across its longest edge."""
        positions = self.in_space(space)
        rows = np.arange(len(self.cells))
        start = lengths(positions - np.roll(positions, -1, axis=1)).argmax(axis=1)
        end = (start + 1) % space.dim
        halves = np.array([self.corners, self.corners])
        halves[0, rows, start] = halves[1, rows, end] = (halves[0, rows, start] + halves[0, rows, end]) / 2
        return _Pieces(np.tile(self.cells, 2), np.concatenate(halves))


class Quadrature(NamedTuple):
    """A Gauss rule on pieces of cells."""

    cells: np.ndarray  # (pieces,)
    points: np.ndarray  # (pieces, Q, d)
    normals: np.ndarray  # (pieces, Q, d)
    weights: np.ndarray  # (pieces, Q)
    shapes: np.ndarray  # (pieces or 1, Q, nodes): the space's local polynomials.


def _on_pieces(space: Space, pieces: _Pieces, reference: np.ndarray, weights: np.ndarray) -> Quadrature:
    dim, corners = space.dim, pieces.corners
    if (corners == corners[0]).all():  # They are whole cells, which share their shape functions.
        corners = corners[:1]
    edges = corners[:, 1:] - corners[:, :1]
    in_cells = (corners[:, :1] + reference @ edges).reshape(-1, dim - 1)
    geometry, functions = (
        lagrange.shape_functions(order, in_cells).reshape(dim, len(corners), len(weights), -1)
        for order in (space.geometry_order, space.order)
    )
    points, *tangents = geometry @ space.points[space.cells[pieces.cells]]
    normals = np.cross(*tangents) if dim == 3 else tangents[0][..., ::-1] * [1, -1]
    jacobians = lengths(normals)
    normals *= (space.signs[pieces.cells, None] / jacobians)[..., None]
    weights = jacobians * weights * abs(np.linalg.det(edges))[:, None]
    return Quadrature(pieces.cells, points, normals, weights, functions[0])


def _joined(parts: Sequence[_Pieces]) -> _Pieces:
    return _Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def _balls(space: Space, pieces: _Pieces) -> tuple[np.ndarray, np.ndarray]:
    positions = pieces.in_space(space)
    centres = positions.mean(axis=1)
    return centres, lengths(positions - centres[:, None]).max(axis=1)


def _clear_of(space: Space, pieces: _Pieces, singularities: np.ndarray) -> _Pieces:
    """Halve the `pieces` until none is near a singularity."""
    clear = []
    for _ in range(_MOST_HALVINGS):
        centres, radii = _balls(space, pieces)
        reaches = POINT_SEPARATION * radii
        is_near = distances_from(singularities, centres, reaches.max()) < reaches
        clear.append(pieces.take(~is_near))
        if not is_near.any():
            return _joined(clear)
        pieces = pieces.take(is_near).halved(space)
    raise BnmError(f"A source lies on the boundary, at {place(centres[is_near][0])}; move it into the fluid.")


def _resolving(
    space: Space, pieces: _Pieces, sources: Sequence[Source], k: complex, accuracy: float
) -> _Pieces:
    """Halve the `pieces` until two Gauss rules agree on the integrals of the field and of its gradient."""
    resolved: list[_Pieces] = []
    levels = None
    for _ in range(_MOST_HALVINGS):
        rules = [_on_pieces(space, pieces, *gauss(space.dim - 1, degree)) for degree in _TEST_DEGREES]
        coarse, fine = (
            np.einsum("pq,pqv->pv", rule.weights, values)
            for rule, values in traces(sources, rules, k, accuracy)
        )
        sizes = np.column_stack([abs(fine[:, 0]), abs(fine[:, 1:]).max(axis=1)])
        if levels is None:
            levels = sizes.mean(axis=0)
        misses = abs(fine - coarse)
        misses = np.column_stack([misses[:, 0], misses[:, 1:].max(axis=1)])
        is_rough = (misses > max(accuracy, _LEAST_DIFFERENCE) * np.maximum(sizes, levels)).any(axis=1)
        if not is_rough.any() or is_rough.sum() > _MOST_TESTED:
            return _joined([*resolved, pieces])
        resolved.append(pieces.take(~is_rough))
        pieces = pieces.take(is_rough).halved(space)
    raise BnmError(
        f"The incident field is singular on the boundary, at {place(_balls(space, pieces)[0][0])}; move its "
        "source into the fluid."
    )


def quadrature_for(
    space: Space, sources: Sequence[Source], k: complex, accuracy: float, also: np.ndarray | None = None
) -> list[Quadrature]:
    """Rules that together integrate over `space` the field of `sources`, and of monopoles at `also`."""
    dim = space.dim
    cells = np.arange(len(space.cells))
    pieces = _Pieces(cells, np.tile(lagrange.nodes(dim - 1, 1), (len(cells), 1, 1)))
    singularities = singular_points(sources, dim)
    if also is not None:
        singularities = np.vstack([singularities, also])
    pieces = _clear_of(space, pieces, singularities)
    unknown = [source for source in sources if not len(source.singular_points())]
    if unknown:
        pieces = _resolving(space, pieces, unknown, k, accuracy)

    error = accuracy / _QUADRATURE_MARGIN
    centres, radii = _balls(space, pieces)
    if dim == 2:  # The error falls with each point by the square of the Bernstein ellipse's parameter.
        count = (
            space.order / 2 + 1 + abs(k) * radii.max() - np.log(error) / (2 * np.arccosh(POINT_SEPARATION))
        )
        reference, weights = segment_rule(int(np.ceil(count)))
        return [_on_pieces(space, pieces, reference[:, None], weights)]
    layout = layout_of(space.factors(common_order(space))[0])
    rules = layout.gauss_rules(k * layout.unit, error, np.float64, POINT_SEPARATION)
    distances = distances_from(singularities, centres, rules.separations[0] * radii.max())
    suits = (distances[:, None] >= rules.separations * radii[:, None]) & (
        radii[:, None] <= rules.radii * layout.unit
    )
    if unknown:
        suits &= np.diff(rules.starts) >= len(gauss(2, _TEST_DEGREES[0])[1])
    suits[:, -1] = True
    numbers = suits.argmax(axis=1)
    spans = {number: slice(*rules.starts[number : number + 2]) for number in np.unique(numbers)}
    return [
        _on_pieces(space, pieces.take(numbers == number), rules.points[own], rules.weights[own])
        for number, own in spans.items()
    ]


def traces(
    sources: Sequence[Source], rules: Sequence[Quadrature], k: complex, accuracy: float, gradient: bool = True
) -> list[tuple[Quadrature, np.ndarray]]:
    """Each of the `rules`, with the field at its points and then the `gradient`. They are summed together."""
    points = np.concatenate([rule.points.reshape(rule.weights.size, -1) for rule in rules])
    values = sampled(sources, points, k, accuracy, gradient)
    if not (is_finite := np.isfinite(values).all(axis=1)).all():
        raise BnmError(
            f"The incident field is not finite on the boundary, at {place(points[~is_finite][0])}; correct "
            "its functions, or move its source into the fluid."
        )
    parts = np.split(values, np.cumsum([rule.weights.size for rule in rules])[:-1])
    return [(rule, part.reshape(*rule.weights.shape, -1)) for rule, part in zip(rules, parts, strict=True)]
