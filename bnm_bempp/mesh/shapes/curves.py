"""Boundaries in the plane. A parametric curve is cut into cells that follow it to near rounding.

Points are complex numbers here, and a cell is a row of equally spaced nodes from its start to its end.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base.errors import BnmError
from ..._base.wording import place
from ..arguments import Coordinates, checked_length, checked_points
from ..cad.assembly import ASSEMBLY
from ..cad.recipe import Recipe
from ..geometry import lagrange
from ..joining import assembled
from ..mesh import Mesh, rebuilt, recipe_of
from ..soundness import require_solvable

EXACT_ORDER = 8  # At this order, cells follow a curve to 1e-12 of its size.
MOST_CELLS = 100_000  # A curve that asks for more has a mistaken size, or is noise.
SMALLEST = 1e-6  # Of a curve's size: a shorter cell is straight, and a narrower gap is closed.
_MOST_TURN = 0.5  # Radians in one cell.
_NARROWEST = 2.0**-50  # Of the parameter: a few units of rounding, so that halving must stop.
_MOST_SPEED_RATIO = 2.5  # Within one cell, to keep its nodes nearly evenly spaced.
OVERSIZE = 1.01  # Lengths are estimated from chords, so a cell just over `size` is not halved.
_OUTLINE_SAMPLES, _LENGTH_SAMPLES = 1010, 512  # Enough for the extent of a curve, and the length of an arc.
_FIRST_CELLS = 64  # With which the search for corners starts.
_CORNER_TOLERANCE = 1e-14  # Near rounding, so that bisection goes deep at any corner...
_CORNER_DEPTH = 5  # ...which shows as a peak of more halvings than this.

Piece = Callable[[NDArray[np.float64]], ArrayLike | Sequence[ArrayLike]] | Mesh

_HIGHEST_ORDER = EXACT_ORDER  # Beyond it, equally spaced nodes are too badly conditioned.
_MOST_GRADING = 24  # The smallest cell is then 6e-8 of its parent, and half the digits of its nodes are left.
_CELLS_ACROSS = 8  # Without a size, this many cells span the boundary's diagonal.
# Radians between cells that make a corner. Straight cells meet at an angle even on a smooth curve.
_CORNER_OF_STRAIGHT_CELLS, _CORNER_OF_CURVED_CELLS = 0.8, 0.05


def interpolate(cells: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Positions and tangents at the parameters `at` (Q,) of each cell: (2, cells, Q)."""
    order = cells.shape[1] - 1
    table = lagrange.shape_functions(order, at[:, None])[..., [0, *range(2, order + 1), 1]]
    found = (cells - cells[:, :1]) @ table.mT
    found[0] += cells[:, :1]
    return found


def straight(starts: np.ndarray, ends: np.ndarray, order: int) -> np.ndarray:
    """Rows of `order + 1` equally spaced values."""
    return np.linspace(starts, ends, order + 1, axis=1)


def extent_of(points: np.ndarray) -> float:
    """The diagonal of the box round `points`."""
    return float(np.hypot(np.ptp(points.real), np.ptp(points.imag)))


def cell_count(length: float, size: float) -> int:
    """How many equal cells of at most `size` make up `length`."""
    if length > MOST_CELLS * size:
        raise BnmError(f"size is {size:g} m, which gives more than {MOST_CELLS:,} cells; give a larger one.")
    return max(1, int(np.ceil(length / size - 1e-9)))


@dataclass(frozen=True)
class Arc:
    """A user's `function` on `interval`, as one of a parameter from 0 to 1. `name` is for messages."""

    function: Callable[[np.ndarray], Any]
    interval: tuple[float, float]
    name: str

    def _user_t(self, t: Any) -> Any:
        """The parameter in `interval` for one from 0 to 1."""
        return np.clip(
            (1 - t) * self.interval[0] + t * self.interval[1], min(self.interval), max(self.interval)
        )

    def __call__(self, t: np.ndarray) -> np.ndarray:
        own = self._user_t(t.ravel())
        cure = "return (x, y), an (N, 2) array or x + iy for an array of N values"
        try:
            given = self.function(own.copy())
            pair = isinstance(given, tuple | list) and len(given) == 2
            z = np.array(np.broadcast_arrays(*given, own)[:2]) if pair else np.asarray(given)
        except (TypeError, ValueError) as error:
            raise BnmError(f"{self.name} failed on an array of parameters ({error}); {cure}.") from error
        if z.dtype.kind in "iuf" and z.shape in ((2, len(own)), (len(own), 2)):
            x, y = z if len(z) == 2 else z.T
            z = np.column_stack([x, y]).astype(float).view(complex)[:, 0]
        if z.dtype.kind != "c" or z.shape != own.shape:
            raise BnmError(f"{self.name} gave {z.dtype} of shape {z.shape} for {len(own)} values; {cure}.")
        if not np.isfinite(z).all():
            raise BnmError(
                f"{self.name} is not finite at t = {own[~np.isfinite(z)][0]:.6g}; correct it there."
            )
        return z.astype(complex).reshape(t.shape)

    @cached_property
    def outline(self) -> np.ndarray:
        return self(np.linspace(0, 1, _OUTLINE_SAMPLES))

    @cached_property
    def extent(self) -> float:
        if not (extent := extent_of(self.outline)):
            raise BnmError(f"{self.name} stays at one point; make it move as t runs over {self.interval}.")
        return extent

    def _tolerance(self, share: float) -> float:
        """That `share` of the extent, and more where the coordinates' own rounding is larger."""
        return share * self.extent + min(share, 1e-12) * abs(self.outline).max()

    def _bisect(
        self, breaks: np.ndarray, order: int, tolerance: float, shortest: float, size: float
    ) -> np.ndarray:
        """`breaks`, with more of them until each cell follows the curve or is shorter than `shortest`."""
        starts = breaks[:-1]
        ends = breaks[1:]
        at = np.linspace(0, 1, 3 * order + 1)
        while len(starts):
            exact = self(straight(starts, ends, 3 * order))
            positions, tangents = interpolate(exact[:, ::3], at)
            speeds = abs(tangents)
            steps = np.diff(exact)
            lengths = abs(steps).sum(axis=1)
            narrow = ends - starts < _NARROWEST
            if (jumps := narrow & (lengths > SMALLEST * self.extent)).any():
                raise BnmError(
                    f"{self.name} jumps by {lengths[jumps][0]:.3g} m at "
                    f"t = {self._user_t(starts[jumps][0]):.6g}; "
                    "make it continuous, or give separate bodies as separate pieces."
                )
            follows = (
                (abs(((positions - exact) * tangents.conj()).imag) <= tolerance * speeds).all(axis=1)
                & (abs(np.angle(steps[:, 1:] * steps[:, :-1].conj())).sum(axis=1) < _MOST_TURN)
                & (speeds.max(axis=1) < _MOST_SPEED_RATIO * speeds.min(axis=1))
                & (lengths < OVERSIZE * size)
            )
            split = ~(follows | narrow | (lengths < shortest))
            middles = (starts + ends)[split] / 2
            starts, ends = np.append(starts[split], middles), np.append(middles, ends[split])
            if len(breaks := np.append(breaks, middles)) > 2 * MOST_CELLS:
                raise BnmError(
                    f"{self.name} is too rough to follow, as near t = {self._user_t(middles[0]):.6g}; "
                    "compute it in double precision, or give points on it to polygon."
                )
        return np.sort(breaks)

    def _corners(self) -> np.ndarray:
        """The ends, and the parameters on which bisection closes in: jumps in a low derivative."""
        # Uneven first cells, since a corner just between two would go unseen.
        first = np.concatenate([[0], (np.arange(_FIRST_CELLS) + np.sqrt(0.2)) / _FIRST_CELLS, [1]])
        tolerance = self._tolerance(_CORNER_TOLERANCE)
        breaks = self._bisect(first, EXACT_ORDER, tolerance, tolerance, np.inf)
        depths = np.round(-np.log2(_FIRST_CELLS * np.diff(breaks)))
        runs = np.append(np.flatnonzero(np.diff(depths, prepend=-9)), len(depths))
        levels = np.concatenate([[0], depths[runs[:-1]], [0]])
        peaks = np.flatnonzero(levels[1:-1] > np.maximum(np.maximum(levels[:-2], levels[2:]), _CORNER_DEPTH))
        along = np.append(0, np.cumsum(abs(np.diff(self(breaks)))))
        found = [0, len(depths)]
        for peak in peaks[np.argsort(-levels[1:-1][peaks])]:
            middle = (runs[peak] + runs[peak + 1]) // 2
            if abs(along[found] - along[middle]).min() > SMALLEST * self.extent:
                found.append(middle)
        return breaks[np.sort(found)]

    def breaks(self, size: float, order: int) -> np.ndarray:
        """The ends of cells of about equal length between corners, halved where the curve needs it."""
        corners = self._corners()
        breaks = [np.zeros(1)]
        shortest = SMALLEST * self.extent
        t = straight(corners[:-1], corners[1:], _LENGTH_SAMPLES)
        for own, steps in zip(t, abs(np.diff(self(t))), strict=True):
            along = np.append(0, np.cumsum(steps))
            inner = np.linspace(0, along[-1], cell_count(along[-1], size) + 1)[1:-1]
            breaks += [np.interp(inner, along, own), own[-1:]]
        tolerance = self._tolerance(1e-12 ** (order / EXACT_ORDER))
        return self._bisect(np.concatenate(breaks), order, tolerance, shortest, size)

    def cells(self, breaks: np.ndarray, order: int) -> np.ndarray:
        """The cells between `breaks`."""
        cells = self(straight(breaks[:-1], breaks[1:], order))
        short = abs(np.diff(cells)).sum(axis=1) < SMALLEST * self.extent
        cells[short] = straight(cells[short, 0], cells[short, -1], order)
        return cells[cells[:, 0] != cells[:, -1]]


class _MeshedPiece(NamedTuple):
    """The cells of one piece, as rows of complex nodes, and which of them are in each patch."""

    cells: np.ndarray
    patches: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Outline:
    """The model of a 2D shape: its pieces in cells that follow it closely. It stands in users' pickles."""

    pieces: list[_MeshedPiece]
    grading: int
    closed: bool


def _whole_number(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise BnmError(f"{name} is {value!r}; give a whole number from {least} to {most}.")
    return int(value)


def _pair(values: Any, name: str) -> tuple[float, float]:
    try:
        first, second = map(float, values)
    except (TypeError, ValueError):
        first = second = np.nan
    if not np.isfinite([first, second]).all():
        raise BnmError(f"{name} is {values!r}; give two finite numbers.")
    return first, second


def _size(size: float | None, outline: np.ndarray) -> float:
    return extent_of(outline) / _CELLS_ACROSS if size is None else checked_length(size, "size")


def _meshed_piece(name: str | None, cells: np.ndarray, inner: Mapping[str, np.ndarray]) -> _MeshedPiece:
    if name is None:
        return _MeshedPiece(cells, dict(inner))
    return _MeshedPiece(
        cells, {name: np.arange(len(cells))} | {f"{name}/{key}": c for key, c in inner.items()}
    )


def _join(runs: list[_MeshedPiece], closed: bool) -> tuple[np.ndarray, np.ndarray]:
    """All cells, with loose ends moved onto their partners; and their vertices (cells, 2)."""
    cells = np.concatenate([run.cells for run in runs])
    points, vertices, uses = np.unique(cells[:, [0, -1]].ravel(), return_inverse=True, return_counts=True)
    reach = np.zeros(len(points))
    reach[vertices] = np.repeat(
        [SMALLEST * extent_of(r.cells) for r in runs], [2 * len(r.cells) for r in runs]
    )
    target = np.arange(len(points))
    loose = np.flatnonzero(uses == 1)
    while len(loose):
        end, loose = loose[0], loose[1:]
        gaps = abs(points[loose] - points[end])
        if len(gaps) and gaps.min() <= reach[end]:
            target[end], loose = loose[gaps.argmin()], np.delete(loose, gaps.argmin())
        elif closed:
            nearest = f", {gaps.min():.3g} m from the next" if len(gaps) else ""
            raise BnmError(
                f"The curve is open: it has an end at {place(points[end, None].view(float))}{nearest}. Close "
                "it, check interval (t runs from 0 to 1 by default), or give closed=False for a Screen or "
                "a part of a symmetric body."
            )
    shifts = (points[target] - points)[vertices].reshape(-1, 2)
    return cells + straight(shifts[:, 0], shifts[:, 1], cells.shape[1] - 1), target[vertices].reshape(-1, 2)


def _corners(cells: np.ndarray, vertices: np.ndarray, piece: np.ndarray) -> np.ndarray:
    """Which ends of cells (cells, 2) are at a corner, at a free end or between two pieces."""
    leaving = interpolate(cells, np.array([0.0, 1.0]))[1] * [1, -1]
    bend, piece_sum = np.zeros(vertices.max() + 1, complex), np.zeros(vertices.max() + 1)
    np.add.at(bend, vertices, leaving / abs(leaving))
    np.add.at(piece_sum, vertices, piece[:, None])
    least_bend = _CORNER_OF_STRAIGHT_CELLS if cells.shape[1] == 2 else _CORNER_OF_CURVED_CELLS
    return (abs(bend[vertices]) > least_bend) | (piece_sum[vertices] != 2 * piece[:, None])


def _graded(cell: np.ndarray, corners: np.ndarray, grading: int) -> np.ndarray:
    """The parts of one cell, halved `grading` times toward each end that is a corner."""
    if not (grading and corners.any()):
        return cell[None]
    steps = 0.5 ** np.arange(1, grading + 1)
    breaks = np.unique(np.concatenate([[0, 1], steps * corners[0], 1 - steps * corners[1]]))
    at = straight(breaks[:-1], breaks[1:], len(cell) - 1)
    return interpolate(cell[None], at.ravel())[0].reshape(at.shape)


def _mesh(runs: list[_MeshedPiece], grading: int, closed: bool) -> Mesh:
    grading = _whole_number(grading, "grading", 0, _MOST_GRADING)
    counts = [len(run.cells) for run in runs]
    whole, vertices = _join(runs, closed)
    corners = _corners(whole, vertices, np.repeat(np.arange(len(runs)), counts))
    parts = [_graded(cell, at, grading) for cell, at in zip(whole, corners, strict=True)]
    nodes = np.concatenate(parts)
    parent = np.repeat(np.arange(len(parts)), [len(part) for part in parts])

    labels = vertices.max() + 1 + np.arange(nodes.size).reshape(nodes.shape)
    labels[:-1, -1] = labels[1:, 0]
    first = np.diff(parent, prepend=-1) > 0
    labels[first, 0], labels[np.roll(first, -1), -1] = vertices.T
    _, first_use, index = np.unique(labels.ravel(), return_index=True, return_inverse=True)
    # Number the points in their order along the curve.
    cells = np.argsort(np.argsort(first_use))[index].reshape(nodes.shape)

    patches: dict[str, list[int]] = {}
    for run, start in zip(runs, np.cumsum([0, *counts]), strict=False):
        for name, own in run.patches.items():
            patches.setdefault(name, []).extend(start + own)
    mesh = Mesh(
        nodes.ravel()[np.sort(first_use), None].view(float),
        cells[:, [0, -1, *range(1, nodes.shape[1] - 1)]],
        {name: np.isin(parent, own) for name, own in patches.items()},
    )
    require_solvable(mesh, np.full(len(mesh.cells), not closed))
    return mesh


def _with_model(mesh: Mesh, outline: Outline) -> Mesh:
    return rebuilt(mesh, recipe=Recipe("curve", outline, "the curve", 1.0, None, mesh.order, per_circle=0))


def _at_order(cells: np.ndarray, order: int) -> np.ndarray:
    """The same cells with the nodes of another order."""
    found = interpolate(cells, np.linspace(0, 1, order + 1))[0]
    found[:, [0, -1]] = cells[:, [0, -1]]
    return found


def make_curve(recipe: Recipe) -> Mesh:
    """The mesh of a 2D shape's recipe: the cells that it was first made with, at the recipe's order."""
    if recipe.kind == ASSEMBLY:
        return assembled(recipe, make_curve)
    outline = recipe.model
    pieces = [piece._replace(cells=_at_order(piece.cells, recipe.order)) for piece in outline.pieces]
    return rebuilt(_mesh(pieces, outline.grading, outline.closed), recipe=recipe)


def _cells_of(mesh: Mesh, order: int) -> np.ndarray:
    return _at_order((mesh.points @ [1, 1j])[mesh.cells[:, [0, *range(2, mesh.order + 1), 1]]], order)


def curve(
    pieces: Piece | Sequence[Piece] | Mapping[str, Piece],
    size: float | None = None,
    order: int = EXACT_ORDER,
    *,
    interval: Coordinates = (0.0, 1.0),
    grading: int = 0,
    closed: bool = True,
) -> Mesh:
    """A boundary in the plane, from parametric curves or other 2D meshes.

    Pieces are joined where their ends meet, in any order and direction. A loop inside another is a hole, and
    loops side by side are separate bodies. Corners are found, and cells are shorter where the curve needs it.

    Args:
        pieces: One piece, a list of pieces (patches 0, 1, ...) or a mapping from patch names to pieces. A
            piece is a 2D `Mesh`, whose own patches become "name/patch", or a function that takes an array
            (N,) of t and returns (x, y), an (N, 2) array or x + iy, in metres.
        size: The longest cell, in metres; by default an eighth of the boundary's diagonal.
        order: The order of the cells, 1 to 8. At 8 they follow a function to 1e-12 of its size.
        interval: The first and the last t of every function.
        grading: How many times to halve the cells at corners and between pieces, 0 to 24.
        closed: False allows free ends, for a screen or a part of a symmetric body.

    Returns:
        A 2D `Mesh`.
    """
    named: list[tuple[str | None, Any]] = [(None, pieces)]
    if isinstance(pieces, Mapping | list | tuple):
        named = [
            (str(k), p) for k, p in (pieces.items() if isinstance(pieces, Mapping) else enumerate(pieces))
        ]
    if not named:
        raise BnmError("The curve has no pieces; give a function of t, or several.")
    order = _whole_number(order, "order", 1, _HIGHEST_ORDER)
    span = _pair(interval, "interval")
    sources: list[Arc | Mesh] = []
    for name, piece in named:
        called = "The curve" if name is None else f"Piece {name!r}"
        if isinstance(piece, Mesh) and piece.dim == 2:
            order = max(order, piece.order)
        elif not callable(piece):
            raise BnmError(
                f"{called} is a {type(piece).__name__}; give a function of t or a 2D Mesh, "
                "or give points to polygon."
            )
        sources.append(piece if isinstance(piece, Mesh) else Arc(piece, span, called))
    size = _size(
        size, np.concatenate([s.outline if isinstance(s, Arc) else s.points @ [1, 1j] for s in sources])
    )
    runs, exact = [], []
    for (name, _), source in zip(named, sources, strict=True):
        if isinstance(source, Arc):
            breaks = source.breaks(size, order)
            runs.append(_meshed_piece(name, source.cells(breaks, order), {}))
            exact.append(_meshed_piece(name, source.cells(breaks, EXACT_ORDER), {}))
            continue
        runs.append(_meshed_piece(name, _cells_of(source, order), source.patches))
        if (recipe := recipe_of(source)) is not None:
            model = make_curve(replace(recipe, order=EXACT_ORDER))
            exact.append(_meshed_piece(name, _cells_of(model, EXACT_ORDER), model.patches))
    mesh = _mesh(runs, grading, closed)
    return _with_model(mesh, Outline(exact, grading, closed)) if len(exact) == len(runs) else mesh


def polygon(
    vertices: ArrayLike,
    size: float | None = None,
    order: int = EXACT_ORDER,
    *,
    names: Sequence[str] | None = None,
    grading: int = 0,
    closed: bool = True,
) -> Mesh:
    """A polygon in the plane.

    Args:
        vertices: Its corners in order, (N, 2), in metres.
        size: The longest cell, in metres; by default an eighth of the boundary's diagonal.
        order: The order of the cells, 1 to 8.
        names: A patch name for each side, from vertex i to the next. Sides may share a name.
        grading: How many times to halve the cells at corners and between pieces, 0 to 24.
        closed: False allows free ends, for a screen or a part of a symmetric body.

    Returns:
        A 2D `Mesh` in which side i is the patch i, or `names[i]`.
    """
    points = checked_points(vertices)
    order = _whole_number(order, "order", 1, _HIGHEST_ORDER)
    if points.shape[1] != 2 or len(np.unique(points, axis=0)) < 2 + closed:
        raise BnmError(
            f"vertices has shape {points.shape}; give at least {2 + closed} different points (x, y)."
        )
    z = points @ [1, 1j]
    if closed:  # The first vertex may be given again at the end.
        z = np.append(z[:-1] if abs(z[0] - z[-1]) < 1e-12 * extent_of(z) else z, z[0])
    if not np.diff(z).all():
        raise BnmError(f"Vertex {abs(np.diff(z)).argmin()} is the same as the next; give each vertex once.")
    labels = range(len(z) - 1) if names is None else names
    if isinstance(labels, str) or np.shape(labels) != (len(z) - 1,):
        raise BnmError(f"names is {names!r}; give a list with a name for each of the {len(z) - 1} sides.")
    size = _size(size, z)
    runs = []
    for name, start, end in zip(labels, z[:-1], z[1:], strict=True):
        breaks = np.linspace(start, end, cell_count(abs(end - start), size) + 1)
        runs.append(_meshed_piece(str(name), straight(breaks[:-1], breaks[1:], order), {}))
    return _with_model(_mesh(runs, grading, closed), Outline(runs, grading, closed))


def circle(
    radius: float = 1.0,
    size: float | None = None,
    order: int = EXACT_ORDER,
    *,
    center: Coordinates = (0.0, 0.0),
) -> Mesh:
    """A circle in the plane.

    Args:
        radius: In metres.
        size: The longest cell, in metres; by default an eighth of the boundary's diagonal.
        order: The order of the cells, 1 to 8. At 8 they follow the circle to 1e-12 of its size.
        center: (x, y), in metres.

    Returns:
        A closed 2D `Mesh` without patches.
    """
    radius = checked_length(radius, "radius")
    middle = complex(*_pair(center, "center"))
    return curve(lambda t: middle + radius * np.exp(2j * np.pi * t), size, order)
