"""How cells join and touch: equal rows, connected sets, sides, rims, shells, and cells that cross."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._base.resources import in_parallel
from ..kernels import matching, tree
from .lagrange import flat_cells
from .measures import bounds

_TOUCHING = 1e-12  # Cells closer than this, over the mesh's extent, touch...
_ROUNDING = 4e-16  # ...and so do those within the rounding of their coordinates, about two units of it.
_STACK_DEPTH = 128  # More than the tree's depth: 60 bits of a Morton code, and then halving.
_NODES_PER_TASK = 1024  # Enough work to outweigh handing it to a thread.


def _indices(values: np.ndarray) -> np.ndarray:
    """One array type for the kernels, so that each is compiled once."""
    return np.require(values, np.int64, ["C", "W"])


def first_equal(rows: np.ndarray) -> np.ndarray:
    """For each row of integers or floats (n, k), the index of the first row that equals it."""
    if rows.dtype.kind == "f":
        rows = np.add(rows, 0.0, dtype=np.float64, order="C").view(np.int64)  # The sum turns -0.0 into 0.0.
    table = np.full(1 << (3 * len(rows) // 2 + 1).bit_length(), -1, np.int32)
    first = np.empty(len(rows), np.int64)
    matching.find_first_equal(_indices(rows), table, first)
    return first


def first_equal_pair(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each unordered pair of point numbers, the index of the first pair that equals it."""
    low, high = _indices(np.minimum(a, b)), _indices(np.maximum(a, b))
    head, seen = np.full((2, high.max(initial=0) + 1), -1)
    first = np.empty(len(low), np.int64)
    matching.find_first_pair(low, high, head, seen, first)
    return first


def edge_codes(edges: np.ndarray) -> np.ndarray:
    """One integer for each edge (..., 2), whichever way it runs."""
    edges = edges.astype(np.int64)
    return edges.min(axis=-1) << 32 | edges.max(axis=-1)


def connect(
    count: int, a: np.ndarray, b: np.ndarray, odd: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Connected components, by union-find, of `count` items with links from `a` to `b`.

    Returns the lowest item that each is connected to, and whether the way there has an odd number of the
    links marked `odd`.
    """
    lowest, parity = np.arange(count), np.zeros(count, bool)
    matching.unite(_indices(a), _indices(b), np.zeros(len(a), bool) if odd is None else odd, lowest, parity)
    return lowest, parity


def renumber(first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each item's representative: the representatives, and each item's place among them."""
    is_first = first == np.arange(len(first))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first]


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The indices that have each label, for the labels that occur, in rising order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


class Connectivity(Protocol):
    """Cells of any order in `dim` dimensions: all that topology needs of a `Mesh` or a `Draft`."""

    @property
    def cells(self) -> np.ndarray: ...

    @property
    def dim(self) -> int: ...


@dataclass(frozen=True)
class Sides:
    """The sides of flat `cells` (M, d): edges of triangles, or ends of segments.

    Side `d * c + i` belongs to cell `c`. It runs from corner `i` to the next, or in 2D is corner `i`.
    """

    cells: np.ndarray

    @property
    def dim(self) -> int:
        return self.cells.shape[1]

    @cached_property
    def start(self) -> np.ndarray:
        return self.cells.ravel()

    @cached_property
    def end(self) -> np.ndarray:
        return self.start if self.dim == 2 else np.roll(self.cells, -1, axis=1).ravel()

    @cached_property
    def first(self) -> np.ndarray:
        """The first side in the same place."""
        return first_equal_pair(self.start, self.end)

    @cached_property
    def uses(self) -> np.ndarray:
        """How many cells meet at each side."""
        return np.bincount(self.first)[self.first]

    @cached_property
    def rim(self) -> np.ndarray:
        """The sides that have no neighbour."""
        return np.flatnonzero(self.uses == 1)

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The two sides at each place where exactly two cells meet."""
        second = np.flatnonzero((self.uses == 2) & (self.first != np.arange(len(self.first))))
        return self.first[second], second

    @cached_property
    def opposed(self) -> np.ndarray:
        """For each pair, whether its two cells face opposite ways."""
        a, b = self.pairs
        return a % 2 == b % 2 if self.dim == 2 else self.start[a] == self.start[b]

    @cached_property
    def shells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's shell, numbered by first cell, and whether it faces against that first cell."""
        # Neighbours that agree are joined first, so that a one-sided shell keeps its twist where it was.
        order = np.argsort(self.opposed, kind="stable")
        a, b = (side[order] // self.dim for side in self.pairs)
        lowest, against = connect(len(self.cells), a, b, self.opposed[order])
        return renumber(lowest)[1], against

    @cached_property
    def closed(self) -> np.ndarray:
        """Whether each shell has no edge of its own. It may touch itself or others along a side."""
        shell = self.shells[0]
        unpaired = np.flatnonzero(self.uses != 2)
        owner = shell[unpaired // self.dim]
        first = first_equal(np.column_stack([self.first[unpaired], owner]))
        is_odd = np.bincount(first)[first] % 2 == 1
        return np.bincount(owner[is_odd], minlength=shell.max() + 1) == 0

    @cached_property
    def fans(self) -> np.ndarray:
        """For triangles, the number of fans at each point. A fan is joined across the sides of `pairs`."""
        a, b = self.pairs
        after_a, after_b = (side + np.array([1, 1, -2])[side % 3] for side in (a, b))
        beside = np.where(self.opposed, b, after_b)
        fan = connect(len(self.start), np.append(a, after_a), np.append(beside, b + after_b - beside))[0]
        return np.bincount(self.start[fan == np.arange(len(fan))])

    def chains(self, sides: np.ndarray) -> np.ndarray:
        """A label for each of `sides`, the same for those that are joined end to end."""
        return connect(self.cells.max() + 1, self.start[sides], self.end[sides])[0][self.start[sides]]


def sides_of(mesh: Connectivity) -> Sides:
    """The sides of the flat pieces of `mesh`. Piece `i` lies in cell `i // order ** (dim - 1)`."""
    return Sides(flat_cells(mesh.cells, mesh.dim))


def parts(mesh: Connectivity) -> np.ndarray:
    """The connected shell of each cell, numbered from 0 in the order of their first cells: (M,)."""
    sides = sides_of(mesh)
    return sides.shells[0][:: len(sides.cells) // len(mesh.cells)]


def is_pinched(mesh: Connectivity) -> bool:
    """Whether more than two cells share a side, or surfaces meet in a point.

    Fluid may then reach one point from several sides, and have another value on each.
    """
    sides = Sides(mesh.cells[:, : mesh.dim])
    return bool(sides.uses.max() > 2 or (mesh.dim == 3 and sides.fans.max() > 1))


def rim_points(mesh: Connectivity) -> np.ndarray:
    """The sorted indices of the points on open edges (in 2D, at open ends)."""
    sides = sides_of(mesh)
    return np.union1d(sides.start[sides.rim], sides.end[sides.rim])


def _morton_codes(positions: np.ndarray) -> np.ndarray:
    """Morton (Z-order) codes: the interleaved bits of `positions` (M, 3), which lie in [-1, 1]."""
    codes = np.zeros(len(positions), np.int64)
    for axis in range(3):
        bits = ((positions[:, axis] + 1) * (2**19 - 1)).astype(np.int64)
        for shift, mask in (
            (32, 0x1F00000000FFFF),
            (16, 0x1F0000FF0000FF),
            (8, 0x100F00F00F00F00F),
            (4, 0x10C30C30C30C30C3),
            (2, 0x1249249249249249),
        ):
            bits |= bits << shift
            bits &= mask
        codes |= bits << axis
    return codes


def _segments_as_triangles(points: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Upright triangles that touch just where the segments under them do."""
    a, b = points[segments[:, 0]], points[segments[:, 1]]
    tips = np.column_stack([(a + b) / 2, np.linalg.norm(b - a, axis=1) / 4])
    triangles = np.column_stack([segments, len(points) + np.arange(len(segments))])
    return np.vstack([np.pad(points, ((0, 0), (0, 1))), tips]), triangles


def touching_pairs(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Pairs (K, 2) of cells that meet away from their common corners: at least one at every such place."""
    if not len(cells):
        return np.empty((0, 2), np.int64)
    low, high = bounds(points)
    extent = (high - low).max()
    gap = _TOUCHING + _ROUNDING * np.abs([low, high]).max() / extent
    points = (points - (low + high) / 2) / extent
    if points.shape[1] == 2:
        points, cells = _segments_as_triangles(points, cells)
    points = np.ascontiguousarray(points)
    cells = np.require(cells, np.int64, ["C", "W"])
    boxes = np.empty((len(cells), 6))
    tree.bound(points, cells, gap, boxes)
    codes = _morton_codes((boxes[:, :3] - boxes[:, 3:]) / 2)
    order = np.argsort(codes)
    cells, boxes = cells.take(order, axis=0), boxes.take(order, axis=0)
    nodes, node_boxes = np.empty((2 * len(cells), 3), np.int64), np.empty((2 * len(cells), 6))
    count = tree.grow(codes[order], boxes, nodes, node_boxes, np.empty(_STACK_DEPTH, np.int64))
    partner = np.full(len(cells), -1)

    def search(first: int, last: int) -> None:
        tree.find_partners(points, cells, boxes, nodes[:count], node_boxes, gap, first, last, partner)

    in_parallel(search, count, _NODES_PER_TASK)
    found = np.flatnonzero(partner >= 0)
    return np.column_stack([order[found], order[partner[found]]])
