"""Cluster trees, the partition of a matrix into far and near blocks, and a space's layout in clusters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..mesh.geometry import lagrange
from . import rules
from .kernels import triangles
from .kernels.lanes import WIDTH
from .plane import Plane
from .space import Space
from .tiles import ranges, whole_parts

# Larger leaves make more of the matrix dense; smaller ones have hardly more unknowns than skeleton points.
_ELEMENTS_PER_LEAF = 64
_FEWEST_LEAF_TILES = 2
_MOST_LEAF_TILES = 32
_FLAT = 1e-10  # A bulge under this share of an element's radius is rounding error.


@dataclass(frozen=True, eq=False)
class Tree:
    """Cluster c holds `order[spans[c, 0]:spans[c, 1]]`. Its children are `children[c]` and the next, or -1.

    Clusters are numbered from the root, level by level; `levels` is where each level starts and ends.
    """

    order: np.ndarray
    spans: np.ndarray
    children: np.ndarray
    levels: np.ndarray

    @property
    def depth(self) -> int:
        """The number of levels."""
        return len(self.levels) - 1

    @cached_property
    def is_leaf(self) -> np.ndarray:
        return self.children < 0

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of members of each cluster."""
        return self.spans[:, 1] - self.spans[:, 0]

    def level(self, depth: int) -> np.ndarray:
        """The clusters at `depth`."""
        return np.arange(self.levels[depth], self.levels[depth + 1])


def build_tree(points: np.ndarray, leaf: int) -> Tree:
    """Halve along the longest side of the box. Every leaf but the last holds exactly `leaf` points."""
    order = np.arange(len(points))
    spans = np.array([[0, len(points)]])
    all_spans, all_children, levels = [], [], [0]
    while True:
        levels.append(levels[-1] + len(spans))
        split = spans[:, 1] - spans[:, 0] > leaf
        all_spans.append(spans)
        all_children.append(np.where(split, levels[-1] + 2 * (np.cumsum(split) - 1), -1))
        if not split.any():
            return Tree(order, np.concatenate(all_spans), np.concatenate(all_children), np.array(levels))
        starts, stops = spans[split].T
        counts = stops - starts
        members = ranges(starts, stops)
        cluster = np.repeat(np.arange(len(starts)), counts)
        x = points.take(order[members], axis=0)
        firsts = np.cumsum(counts) - counts
        low = np.minimum.reduceat(x, firsts)
        sides = np.maximum.reduceat(x, firsts) - low
        axis = sides.argmax(axis=1)[cluster]
        fraction = (x[np.arange(len(x)), axis] - low[cluster, axis]) / (sides[cluster, axis] + 1e-300)
        order[members] = order[members[np.argsort(2 * cluster + fraction)]]
        middles = starts + whole_parts(counts, leaf) // 2 * leaf
        spans = np.column_stack([starts, middles, middles, stops]).reshape(-1, 2)


def partition(
    first: Tree,
    second: Tree,
    sizes: tuple[np.ndarray, np.ndarray],
    is_far: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Cover all pairs of members by far pairs of clusters and near pairs of leaves: two (pairs, 2) arrays.

    In a pair that is not far, the cluster of larger size is split.
    """
    a, b = np.zeros((2, 1), np.int64)
    far, near = [], []
    while len(a):
        apart = is_far(a, b)
        left, right = first.children[a], second.children[b]
        leaves = ~apart & (left < 0) & (right < 0)
        far.append(np.column_stack([a[apart], b[apart]]))
        near.append(np.column_stack([a[leaves], b[leaves]]))
        split_a = ~apart & (left >= 0) & ((right < 0) | (sizes[0][a] >= sizes[1][b]))
        split_b = ~apart & ~leaves & ~split_a
        a = np.concatenate([left[split_a], left[split_a] + 1, a[split_b], a[split_b]])
        b = np.concatenate([b[split_a], b[split_a], right[split_b], right[split_b] + 1])
    return np.concatenate(far), np.concatenate(near)


class Balls(NamedTuple):
    centres: np.ndarray
    radii: np.ndarray


def _enclose(spans: np.ndarray, balls: Balls) -> Balls:
    """A ball around each of the `spans` of `balls`."""
    around = Balls(np.empty((len(spans), 3)), np.empty(len(spans)))
    triangles.enclose(spans, *balls, *around)
    return around


class Elements(NamedTuple):
    """Triangles and the balls around them, as the kernels take them."""

    nodes: np.ndarray  # (elements, nodes, 3)
    centres: np.ndarray
    radii: np.ndarray
    signs: np.ndarray
    is_flat: np.ndarray  # Whether its nodes are where those of a flat triangle would be.
    lattice: np.ndarray  # `lagrange.lattice` of their order.

    def take(self, chosen: np.ndarray) -> "Elements":
        return Elements(*(array[chosen] for array in self[:-1]), lattice=self.lattice)  # type: ignore[misc]


def _bulges(nodes: np.ndarray, lattice: np.ndarray) -> np.ndarray:
    """How far each element's `nodes` are from those of the flat triangle through its corners."""
    return np.linalg.norm(nodes - lattice / lattice[0, 0] @ nodes[:, :3], axis=2).max(axis=1)


@dataclass(frozen=True, eq=False)
class Layout:
    """A nodal space, arranged for the kernels.

    Elements are in the order of `element_tree`. Lengths are in `unit`, which keeps single precision in range.
    """

    unit: float
    elements: Elements
    element_tree: Tree
    corners: np.ndarray  # (elements, 3): the mesh's point numbers.
    dofs: np.ndarray  # (elements, nodes): the space's unknowns.
    positions: np.ndarray  # (unknowns, 3)
    leaf_elements: float = _ELEMENTS_PER_LEAF  # A leaf holds the unknowns of about this many elements.
    unmoved: "Layout | None" = None  # The layout from which `moved` made this one.
    original: "Layout | None" = None  # The layout with the same elements and the usual leaves.

    @property
    def order(self) -> int:
        return int(self.elements.lattice[0, 0])

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.positions)

    @cached_property
    def bend(self) -> float:
        """The radians by which the normal turns from the centre to the rim of a strongly curved element."""
        if self.order == 1:
            return 0.0
        return float(
            np.percentile(2 * _bulges(self.elements.nodes, self.elements.lattice) / self.elements.radii, 95)
        )

    def gauss_rules(self, k: complex, error: float, dtype: Any, closest: float) -> rules.GaussRules:
        """The rules for these elements, down to a separation of `closest`. `k` is in 1 / `unit`."""
        return rules.gauss_rules(self.order, self.elements.radii.max(), self.bend, k, error, dtype, closest)

    @cached_property
    def leaf(self) -> int:
        """The unknowns in a leaf: a whole number of tiles."""
        if not self.leaf_elements:
            return WIDTH
        tiles = round(self.leaf_elements * self.size / len(self.dofs) / WIDTH)
        return WIDTH * min(_MOST_LEAF_TILES, max(_FEWEST_LEAF_TILES, tiles))

    @cached_property
    def with_small_leaves(self) -> "Layout":
        """The layout whose leaves are smaller by the order, since high orders make near blocks costly."""
        return self if self.order == 1 else self._with_leaves(_ELEMENTS_PER_LEAF / self.order)

    @cached_property
    def with_tiles_as_leaves(self) -> "Layout":
        """The layout whose leaves are single tiles, which follow the elements most closely."""
        return self.original.with_tiles_as_leaves if self.original else self._with_leaves(0)

    def _with_leaves(self, elements: float) -> "Layout":
        return replace(self, leaf_elements=elements, original=self)

    @cached_property
    def tree(self) -> Tree:
        """The clusters of unknowns."""
        return build_tree(self.positions, self.leaf)

    @cached_property
    def tile_spans(self) -> np.ndarray:
        """The first and the end tile of each cluster's unknowns."""
        return whole_parts(self.tree.spans, WIDTH)

    @cached_property
    def slots(self) -> np.ndarray:
        """`dofs` as places in the order of `tree`."""
        places = np.full(self.size + 1, -1)
        places[self.tree.order] = np.arange(self.size)
        return places[self.dofs]

    @cached_property
    def _known_supports(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        return {}

    def supports(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the elements of each run of `size` slots start in a list, and that list."""
        if size not in self._known_supports:
            count = len(self.dofs)
            keys = self.slots // size * count + np.arange(count)[:, None]
            keys = np.sort(keys[self.slots >= 0])
            keys = keys[np.diff(keys, prepend=-1) > 0]
            starts = np.searchsorted(keys, np.arange(whole_parts(self.size, size) + 1) * count)
            self._known_supports[size] = starts, keys % count
        return self._known_supports[size]

    def support(self, leaves: np.ndarray, size: int | None = None) -> np.ndarray:
        """The sorted elements on which the unknowns of `leaves`, or of runs of another `size`, are not zero.

        Leaves count from the left.
        """
        starts, elements = self.supports(size or self.leaf)
        found = np.sort(elements[ranges(starts[leaves], starts[leaves + 1])])
        return found[np.concatenate([[True], found[1:] != found[:-1]])]

    def rows(self, leaf: int) -> tuple[np.ndarray, np.ndarray]:
        """A leaf's elements, and the place within the leaf of the unknown at each of their nodes, or -1."""
        starts, elements = self.supports(self.leaf)
        own = elements[starts[leaf] : starts[leaf + 1]]
        places = self.slots[own] - leaf * self.leaf
        return own, np.where((places >= 0) & (places < self.leaf), places, -1)

    @cached_property
    def members(self) -> tuple[np.ndarray, Balls]:
        """Each cluster's range in a list of its elements' balls, and that list."""
        starts, elements = self.supports(self.leaf)
        spans = starts[whole_parts(self.tree.spans, self.leaf)]
        return spans, Balls(self.elements.centres[elements], self.elements.radii[elements])

    @cached_property
    def balls(self) -> Balls:
        """A ball around the elements of each cluster of `tree`."""
        return _enclose(*self.members)

    @cached_property
    def element_balls(self) -> Balls:
        """A ball around each cluster of `element_tree`."""
        return _enclose(self.element_tree.spans, Balls(self.elements.centres, self.elements.radii))

    def outside(self, clusters: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Whether all elements of each of `clusters` lie outside the ball that is given for it."""
        spans, members = self.members
        found = np.empty(len(clusters), bool)
        triangles.lie_outside(spans[clusters], *members, centres, radii, found)
        return found

    @cached_property
    def normals(self) -> np.ndarray:
        """The unit normal of the flat triangle through each element's corners."""
        a, b, c = self.elements.nodes[:, :3].transpose(1, 0, 2)
        normals = np.cross(b - a, c - a)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def moved(self, space: Space) -> "Layout":
        """The same clusters and balls, around the slightly different elements of `space`."""
        nodes = space.node_positions[self.element_tree.order] / self.unit
        layout = replace(self, elements=self.elements._replace(nodes=nodes), unmoved=self)
        vars(layout).update(tree=self.tree, balls=self.balls, bend=self.bend)
        return layout

    def mirrored(self, mirror: Plane) -> "Layout":
        """The mirror image, in the same clusters. It shares no corner with any element of the mesh."""
        reflect = mirror.in_units_of(self.unit).mirrored
        own = self.elements
        elements = own._replace(nodes=reflect(own.nodes), centres=reflect(own.centres), signs=-own.signs)
        corners = np.full_like(self.corners, -1)
        image = replace(self, elements=elements, corners=corners, positions=reflect(self.positions))
        vars(image).update(tree=self.tree, balls=Balls(reflect(self.balls.centres), self.balls.radii))
        return image


def natural_unit(space: Space) -> float:
    """A power of two near the size of an element, so that scaling by it is exact."""
    return 2.0 ** round(np.log2(space.weights.sum() / len(space.cells)) / 2)


def layout_of(space: Space, unit: float | None = None) -> Layout:
    """The layout of a nodal `space` of at least its geometry's order, by default in its natural unit."""
    assert space.matrix is None and space.order >= space.geometry_order
    length = unit or natural_unit(space)

    def make() -> Layout:
        nodes = space.node_positions / length
        centres = lagrange.shape_functions(space.order, lagrange.nodes(2, 0))[0, 0] @ nodes
        radii = np.sqrt(((nodes - centres[:, None]) ** 2).sum(axis=2).max(axis=1))
        lattice = lagrange.lattice(2, space.order)
        is_flat = (
            np.ones(len(nodes), bool)
            if space.geometry_order == 1
            else _bulges(nodes, lattice) < _FLAT * radii
        )
        elements = Elements(nodes, centres, radii, space.signs.astype(float), is_flat, lattice)
        tree = build_tree(centres, WIDTH)
        corners = space.cells[tree.order, :3].astype(np.int64)
        dofs = space.dofs[tree.order].astype(np.int64)
        return Layout(length, elements.take(tree.order), tree, corners, dofs, space.positions / length)

    return space.cached(("layout", length), make)
