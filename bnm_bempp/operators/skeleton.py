"""Skeletons: a few equivalent points for each cluster, which stand for it from a distance.

This is recursive skeletonisation, or a nested interpolative decomposition, with proxy surfaces.

Inside a cluster, any field from beyond a proxy sphere is interpolated from its values at the cluster's
points. By the symmetry of G, charges at the same points reproduce the cluster's own field beyond the sphere.
A parent chooses its points among its children's, so the whole tree costs about as much as its leaves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._base.resources import in_parallel
from .clusters import Layout, Tree
from .field_integrals import element_integrals
from .kernels import cross_approximation
from .kernels.lanes import WIDTH
from .kernels.products import stored_product
from .plane import Plane
from .rules import POINT_SEPARATION
from .tiles import Pattern, Vectors, aligned, cover, in_packs, pattern, ranges, whole_parts, zero_tiles

PROXY_RADIUS = 1.8  # In radii of the cluster.
# Equivalent points lie up to this many radii off the surface, and at most this many radians of the wave,
# since a thicker slab holds more waves.
_STANDOFF = 0.25
_STANDOFF_PHASE = 0.5
# A cluster's phase is the wavenumber times its radius. Above this, equivalent points do not pay.
_LARGEST_PHASE = 10.0
# A leaf may be wider, since its only alternative is quadrature. Choosing its points costs phase^6, and saves
# phase^4 for every other leaf. So its limit is a multiple of the root of the number of leaves, up to a cap.
_LEAF_PHASE = 2.5
_LARGEST_LEAF_PHASE = 25.0
# A patch of surface needs about this many more points for each unit of phase^2.
_POINTS_PER_PHASE_SQUARED = 0.7
# The proxies resolve spherical harmonics up to the degree phase + this * log(1 / threshold).
_DEGREES_PER_LOG = 1.2
# A leaf is a sheet and does not fill its ball, so it needs this many fewer proxies for each unit of phase^2.
_UNSEEN_BY_LEAVES = 0.7
# Quadrature is this many times more exact than the interpolation, so that its errors do not add up.
_QUADRATURE_MARGIN = 10
# Roberts's low-discrepancy sequence in 3D steps by 1/g, 1/g^2 and 1/g^3, where g^4 = g + 1.
_SEQUENCE_STEPS = [0.8191725134, 0.6710436067, 0.5497004779]


# Given a leaf's number and proxies (P, 3), each functional of their fields: (P, tiles of unknowns, 2, lanes).
Moments = Callable[[int, np.ndarray], list[np.ndarray]]


def compressible(layout: Layout, k: complex) -> np.ndarray:
    """A mask of the clusters that may have equivalent points."""
    tree = layout.tree
    leaf_phase = np.clip(_LEAF_PHASE * np.sqrt(tree.is_leaf.sum()), _LARGEST_PHASE, _LARGEST_LEAF_PHASE)
    allowed = abs(k) * layout.balls.radii <= np.where(tree.is_leaf, leaf_phase, _LARGEST_PHASE)
    for depth in reversed(range(tree.depth)):
        level = tree.level(depth)
        parents = level[~tree.is_leaf[level]]
        allowed[parents] &= allowed[tree.children[parents]] & allowed[tree.children[parents] + 1]
    return allowed


def points_for_waves(layout: Layout, k: complex) -> np.ndarray:
    """About how many more equivalent points each cluster needs than it would for k = 0."""
    return _POINTS_PER_PHASE_SQUARED * (abs(k) * layout.balls.radii) ** 2


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The equivalent points of a layout's clusters, and the maps between them.

    A vector's tiles hold the unknowns first, and then the clusters' points, parents before children.
    Cluster c has the tiles `spans[c]`, whose points are `origins[tile] + offsets[tile]`. The matrix tiles at
    (`rows`, `columns`) take a cluster's values down to its children's points, or to a functional of its
    unknowns; `maps[functional]` is their places in `tiles`.
    """

    spans: np.ndarray
    origins: np.ndarray
    offsets: np.ndarray
    tiles: np.ndarray
    maps: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    unknown_tiles: int
    subtrees: np.ndarray  # For each vector tile, the topmost cluster with points above it: a thread's task.

    @property
    def tile_count(self) -> int:
        """The length of a vector."""
        return len(self.origins)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The points as the kernels take them."""
        return self.origins, self.offsets

    def _pass(self, upward: bool) -> tuple[np.ndarray, list[Pattern]]:
        """Where each subtree's runs start, and the pattern of each functional."""
        rows, columns = (self.columns, self.rows) if upward else (self.rows, self.columns)
        from_the_top = (rows - self.unknown_tiles) % self.tile_count
        keys = 2 * self.tile_count * self.subtrees[rows] + (-from_the_top if upward else from_the_top)
        steps = pattern(rows, columns, keys)
        firsts = np.flatnonzero(np.diff(self.subtrees[steps.rows], prepend=-1, append=-1))
        return firsts, [steps._replace(tiles=places[steps.tiles]) for places in self.maps]

    @cached_property
    def _passes(self) -> dict[bool, tuple[np.ndarray, list[Pattern]]]:
        return {upward: self._pass(upward) for upward in (False, True)}

    def transfer(self, functional: int, vectors: Vectors, upward: bool) -> None:
        """The upward or downward pass of a fast multipole method, in place.

        The upward pass turns unknowns into charges at all points. The downward pass turns fields at the
        points into values of the functional.
        """
        firsts, patterns = self._passes[upward]

        def run(start: int, stop: int) -> None:
            operands = self.tiles, upward, *vectors, *vectors, zero_tiles(1, self.tiles.dtype)[0]
            stored_product(patterns[functional], firsts[start], firsts[stop], *operands)

        in_parallel(run, len(firsts) - 1, max(1, len(firsts) // 8))

    def mirrored(self, mirror: Plane) -> "Skeleton":
        """That of the layout's mirror image, which has the same maps. `mirror` is in the layout's unit."""
        offsets = self.offsets.copy()
        offsets[:, mirror.axis] *= -1
        return replace(self, origins=mirror.mirrored(self.origins), offsets=offsets)

    def leaf_maps(self, leaves: np.ndarray, functional: int) -> np.ndarray:
        """For each of `leaves`: its span of point tiles, its map's first tile, and its tiles of unknowns."""
        counts = np.bincount(self.columns, minlength=self.tile_count)
        spans = self.spans[leaves]
        firsts = (np.cumsum(counts) - counts)[spans[:, 0]]
        return np.column_stack([spans, self.maps[functional, firsts], counts[spans[:, 0]]])


@cache
def _sphere(count: int) -> np.ndarray:
    """Nearly even points on the unit sphere, along a Fibonacci spiral."""
    z = 1 - (2 * np.arange(count) + 1) / count
    ring = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
    return np.column_stack([ring.real, ring.imag, z])


def _proxies(radius: float, k: complex, threshold: float, is_leaf: bool) -> np.ndarray:
    """Whole packs of points on the proxy sphere of a cluster, measured from its centre."""
    phase = abs(k) * radius
    degree = phase + _DEGREES_PER_LOG * np.log(1 / threshold)
    count = (degree + 1) ** 2
    if is_leaf:
        count -= _UNSEEN_BY_LEAVES * phase**2
    return _sphere(WIDTH * int(np.ceil(count / WIDTH))) * (PROXY_RADIUS * radius)


@cache
def _low_discrepancy(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fixed, well-spread choices of element, of barycentric point and of height, for `count` candidates."""
    steps = np.arange(count) + 0.5
    u, v, lift = (steps[:, None] * _SEQUENCE_STEPS % 1).T
    weights = np.column_stack([1 - np.sqrt(u), np.sqrt(u) * v, np.sqrt(u) * (1 - v)])
    return steps / count, weights, np.cos(np.pi * lift)


def _slab_points(layout: Layout, elements: np.ndarray, count: int, radius: float, k: complex) -> np.ndarray:
    """Points in a thin slab around the `elements` of a leaf. Its thickness lets charges act as dipoles."""
    standoff = _STANDOFF * radius
    standoff /= max(1.0, abs(k) * standoff / _STANDOFF_PHASE)
    layout = layout.unmoved or layout
    fractions, weights, lifts = _low_discrepancy(count)
    sizes = np.cumsum(layout.elements.radii[elements])
    chosen = elements[np.searchsorted(sizes, fractions * sizes[-1])]
    on_surface = np.einsum("ic,icx->ix", weights, layout.elements.nodes[chosen, :3])
    return on_surface + layout.normals[chosen] * (standoff * lifts)[:, None]


class _Interpolant(NamedTuple):
    """A cluster's points, measured from its centre, and the tiles that interpolate from them."""

    points: np.ndarray
    maps: list[np.ndarray]  # A leaf has one for each functional, and a parent one to its children's points.


def _cardinal_fields(
    candidates: np.ndarray, chosen: np.ndarray, sources: np.ndarray, functionals: list[np.ndarray], k: complex
) -> np.ndarray:
    """Combine the fields of `sources` so that each is 1 at one `chosen` candidate and 0 at the others.

    The result, (tiles, sources, 2, lanes), holds their values at all candidates and then their `functionals`.
    """
    distances = np.linalg.norm(sources[:, None] - candidates, axis=2)
    values = np.exp(1j * k * distances) / (4 * np.pi * distances)
    others = [(tiles[:, :, 0] + 1j * tiles[:, :, 1]).reshape(len(sources), -1) for tiles in functionals]
    fields = np.linalg.solve(values[:, chosen], np.hstack([values, *others]))
    fields = fields.reshape(len(sources), -1, WIDTH).transpose(1, 0, 2)
    return np.stack([fields.real, fields.imag], axis=2)


def _interpolant(
    candidates: np.ndarray,
    proxies: np.ndarray,
    functionals: Sequence[np.ndarray],
    k: complex,
    reference_k: complex,
    threshold: float,
    dtype: Any,
) -> _Interpolant:
    """Choose among `candidates` the points that determine the fields of all `proxies`.

    Each of `functionals` (proxies, tiles, 2, lanes) holds other quantities of those fields, and gets a map.
    If there are none, the one map leads to the values at all candidates.
    """
    searched = len(candidates) // WIDTH
    ends = np.cumsum([searched, *(functional.shape[1] for functional in functionals)])
    matrix = aligned((len(proxies), ends[-1], 2, WIDTH), dtype)
    spans = [slice(ends[i], ends[i + 1]) for i in range(len(functionals))]
    for span, functional in zip(spans, functionals, strict=True):
        matrix[:, span] = functional
    pivots = np.empty((len(proxies), 3), np.int64)
    packs = in_packs(candidates, dtype)
    rank = cross_approximation.interpolate(packs, proxies, complex(reference_k), threshold, matrix, pivots)
    pivots = pivots[: WIDTH * max(1, whole_parts(rank, WIDTH))]
    cardinal = matrix[pivots[:, 1]].transpose(1, 0, 2, 3)
    cardinal[:, rank:] = 0
    if k != reference_k:
        chosen, sources = pivots[:rank, 0], pivots[:rank, 1]
        given = [functional[sources] for functional in functionals]
        cardinal[:, :rank] = _cardinal_fields(candidates, chosen, proxies[sources], given, k)
    maps = [cardinal[span].reshape(-1, WIDTH, 2, WIDTH) for span in spans or [slice(searched)]]
    return _Interpolant(candidates[pivots[:, 0]], maps)


def _with_descendants(tree: Tree, clusters: np.ndarray) -> np.ndarray:
    """A mask of `clusters` and of all below them."""
    mask = np.zeros(len(tree.spans), bool)
    mask[clusters] = True
    for depth in range(tree.depth):
        level = tree.level(depth)
        children = tree.children[level[mask[level] & ~tree.is_leaf[level]]]
        mask[children] = mask[children + 1] = True
    return mask


def _moments_of(
    layout: Layout, functionals: Sequence[np.ndarray], k: complex, reference_k: complex, threshold: float
) -> Moments:
    """Each of `functionals` is the `factors` of `field_integrals.element_integrals`."""
    gauss = layout.gauss_rules(reference_k, threshold / _QUADRATURE_MARGIN, np.float64, POINT_SEPARATION)

    def moments(leaf: int, proxies: np.ndarray) -> list[np.ndarray]:
        elements, rows = layout.rows(leaf)
        height = whole_parts(min(layout.leaf, layout.size - leaf * layout.leaf), WIDTH)
        packs = in_packs(proxies)
        found = []
        for factors in functionals:
            lanes = element_integrals(
                layout.elements, elements, factors, rows, height * WIDTH, packs, k, gauss
            )
            # The proxies leave the lanes, and the unknowns enter them.
            tiles = lanes.reshape(len(packs), height, WIDTH, 2, WIDTH).transpose(0, 4, 1, 3, 2)
            found.append(tiles.reshape(len(proxies), height, 2, WIDTH))
        return found

    return moments


def build_skeleton(
    layout: Layout,
    used: np.ndarray,
    functionals: Sequence[np.ndarray] | Moments,
    k: complex,
    threshold: float,
    dtype: Any,
    reference_k: complex | None = None,
) -> Skeleton:
    """Equivalent points for the clusters `used` and all below them.

    `functionals` are the `factors` of `field_integrals.element_integrals`, or any other `Moments`. With
    `reference_k`, the points are chosen for that wavenumber, so that the maps are smooth functions of `k`.
    """
    reference_k = k if reference_k is None else reference_k
    interpolant = partial(_interpolant, k=k, reference_k=reference_k, threshold=threshold, dtype=dtype)
    tree = layout.tree
    centres, radii = layout.balls
    moments = (
        functionals if callable(functionals) else _moments_of(layout, functionals, k, reference_k, threshold)
    )
    found: dict[int, _Interpolant] = {}

    def of_leaf(cluster: int, proxies: np.ndarray) -> _Interpolant:
        leaf = tree.spans[cluster, 0] // layout.leaf
        elements = layout.rows(leaf)[0]
        candidates = _slab_points(layout, elements, len(proxies) + 2 * WIDTH, radii[cluster], reference_k)
        return interpolant(candidates - centres[cluster], proxies, moments(leaf, proxies + centres[cluster]))

    def of_parent(cluster: int, proxies: np.ndarray) -> _Interpolant:
        children = tree.children[cluster], tree.children[cluster] + 1
        candidates = [found[child].points + (centres[child] - centres[cluster]) for child in children]
        return interpolant(np.concatenate(candidates), proxies, [])

    def choose(clusters: np.ndarray, index: int, _: int) -> None:
        cluster = clusters[index]
        proxies = _proxies(radii[cluster], reference_k, threshold, tree.is_leaf[cluster])
        found[cluster] = of_leaf(cluster, proxies) if tree.is_leaf[cluster] else of_parent(cluster, proxies)

    needed = _with_descendants(tree, used)
    for depth in reversed(range(tree.depth)):
        clusters = tree.level(depth)[needed[tree.level(depth)]]
        in_parallel(partial(choose, clusters), len(clusters), 1)
    return _join(layout, found, dtype)


def _join(layout: Layout, found: dict[int, _Interpolant], dtype: Any) -> Skeleton:
    """Put the clusters' interpolants into single arrays. `found` is emptied on the way, to save memory."""
    tree = layout.tree
    clusters = np.array(sorted(found), np.int64)

    # The vector tiles.
    unknown_tiles = whole_parts(layout.size, WIDTH)
    counts = np.zeros(len(tree.spans), np.int64)
    counts[clusters] = [len(found[cluster].points) // WIDTH for cluster in clusters]
    ends = unknown_tiles + np.cumsum(counts)
    spans = np.column_stack([ends - counts, ends])
    origins = np.concatenate([np.zeros((unknown_tiles, 3)), np.repeat(layout.balls.centres, counts, axis=0)])
    points = [np.zeros((unknown_tiles * WIDTH, 3)), *(found[cluster].points for cluster in clusters)]
    offsets = in_packs(np.concatenate(points), dtype)

    # The matrix tiles. A parent's one map serves every functional.
    child = tree.children[clusters]
    children_spans = np.column_stack([spans[child, 0], spans[child + 1, 1]])
    below = np.where(tree.is_leaf[clusters, None], layout.tile_spans[clusters], children_spans)
    rows, columns = cover(below, spans[clusters])
    map_sizes = np.array([len(found[cluster].maps[0]) for cluster in clusters], np.int64)
    map_counts = np.array([len(found[cluster].maps) for cluster in clusters], np.int64)
    sizes = map_sizes * map_counts
    starts = np.cumsum(sizes) - sizes
    tiles = zero_tiles(int(sizes.sum()), dtype)
    for cluster, start, size in zip(clusters, starts, sizes, strict=True):
        np.concatenate(found.pop(cluster).maps, out=tiles[start : start + size])
    firsts = [
        starts + map_sizes * np.minimum(number, map_counts - 1) for number in range(map_counts.max(initial=1))
    ]
    maps = np.array([ranges(first, first + map_sizes) for first in firsts])

    # A subtree is labelled by its first tile of unknowns. Going up, each cluster relabels those under it.
    subtrees = np.zeros(unknown_tiles, np.int64)
    for start, stop in layout.tile_spans[clusters[::-1]]:
        subtrees[start:stop] = start
    subtrees = np.append(subtrees, np.repeat(subtrees[layout.tile_spans[:, 0]], counts))
    return Skeleton(spans, origins, offsets, tiles, maps, rows, columns, unknown_tiles, subtrees)
