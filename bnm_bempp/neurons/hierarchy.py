"""An orthonormal basis of neurons: global ones first, then ever more local ones.

A graph partition halves the surface again and again, so the two sides of a thin wall fall apart. Each patch
draws random features at its own scale, and keeps their leading singular vectors within the span of what its
two halves keep. The part of that span which is orthogonal to them is the patch's local neurons. The global
neurons and all local ones are an orthonormal basis of the mesh's functions. The construction is that of the
wavelets of Tausch and White (2003), with random features in place of polynomials.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.resources import in_parallel
from . import constants
from .features import Features, draw
from .partition import partition
from .system import Field, System


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """An orthogonal map between a field's weighted values and the coefficients of neurons, coarsest first.

    `rotations[step]` (patches, n, n) turns what the halves of each patch keep into its own `kept[step]`
    neurons, followed by its local ones. Step 0 is the smallest patches, which start from their nodes.
    """

    members: np.ndarray  # The nodes of each smallest patch, padded with -1.
    rotations: list[np.ndarray]
    kept: list[int]

    @cached_property
    def _single_rotations(self) -> list[np.ndarray]:
        return [rotation.astype(np.float32) for rotation in self.rotations]

    def _rotations_like(self, values: np.ndarray) -> list[np.ndarray]:
        return self._single_rotations if values.dtype == np.float32 else self.rotations

    @cached_property
    def _local(self) -> list[np.ndarray]:
        """For each step, a mask (patches, local neurons) of those that are not padding."""
        masks = [self.members >= 0, *(np.ones(rotation.shape[:2], bool) for rotation in self.rotations[1:])]
        return [mask[:, kept:] for mask, kept in zip(masks, self.kept, strict=True)]

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Each neuron's level, counted from 0 for the global ones, and its patch within that level."""
        patches = [np.zeros(self.kept[-1], int)]
        patches += [np.nonzero(mask)[0] for mask in reversed(self._local)]
        levels = np.repeat(np.arange(len(patches)), [len(level) for level in patches])
        return levels, np.concatenate(patches)

    def smallest_patches(self, active: np.ndarray) -> np.ndarray:
        """For each node, a number for the smallest patch around it that has `active` neurons."""
        levels, patches = self.labels()
        # Patch p of level l > 0 has the number 2^(l-1) + p, so half of a number is that of the parent.
        used = np.zeros(2 * len(self.members), bool)
        used[(2**levels // 2 + patches)[active]] = True
        numbers = len(self.members) + np.arange(len(self.members))
        for _ in self.kept:
            numbers = np.where(used[numbers], numbers, numbers // 2)
        labels = np.empty(len(active) + 1, np.int64)  # The last entry takes the padding.
        labels[self.members] = np.unique(numbers, return_inverse=True)[1][:, None]
        return labels[:-1]

    def analyse(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of real columns of weighted values."""
        count = values.shape[1]
        local = []
        block = values.take(self.members, axis=0)
        for rotation, kept, mask in zip(self._rotations_like(values), self.kept, self._local, strict=True):
            block = rotation.mT @ block.reshape(len(rotation), -1, count)
            local.append(block[:, kept:][mask])
            block = block[:, :kept]
        return np.concatenate([block[0], *reversed(local)])

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """The inverse of `analyse`."""
        count = coefficients.shape[1]
        start = int(self.kept[-1])
        block = coefficients[:start]
        steps = zip(self._rotations_like(block), self.kept, self._local, strict=True)
        for rotation, kept, mask in reversed(list(steps)):
            stop = start + int(np.count_nonzero(mask))
            full = np.zeros((*rotation.shape[:2], count), coefficients.dtype)
            full[:, :kept] = block.reshape(len(rotation), kept, count)
            full[:, kept:][mask] = coefficients[start:stop]
            block = rotation @ full
            start = stop
        values = np.empty(
            (len(coefficients) + 1, count), coefficients.dtype
        )  # The last row takes the padding.
        values[self.members] = block
        return values[:-1]


def _kept(step: int, dim: int) -> int:
    """The neurons that a patch keeps, so many steps above the smallest patches."""
    counts = constants.HIERARCHY_NEURONS
    return counts[min(step, len(counts) - 1)] * (dim - 1) // 2


def _smallest_patches(graph: sparse.csr_array, kept: int) -> np.ndarray:
    """The nodes of 2^n patches, padded with -1. Patches 2i and 2i + 1 are the halves of one.

    Each has at least half as many nodes again as the neurons that it keeps, so that it has local ones too.
    """
    count = 2 ** max(0, int(np.log2(graph.shape[0] / (kept + kept // 2))))
    labels = partition(graph, count)
    sizes = np.bincount(labels, minlength=count)
    members = np.full((count, sizes.max()), -1)
    members[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(labels, kind="stable")
    return members


def _rotate(
    features: Features, points: np.ndarray, sqrt_weights: np.ndarray, below: np.ndarray | None, kept: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rotations of one step, and the `kept` neurons of its patches at their nodes.

    `points` and `sqrt_weights` are (patches, nodes, ...). `below` holds the kept neurons of their halves.
    """
    patches, nodes, _ = points.shape
    width = nodes if below is None else 2 * below.shape[2]
    rotations = np.empty((patches, width, width))
    neurons = np.empty((patches, nodes, kept), np.float32)

    def fill(start: int, stop: int) -> None:
        own = slice(start, stop)
        own_features = Features(features.activation, features.weights[own], features.biases[own])
        values = own_features.values(points[own]) * sqrt_weights[own]
        if below is not None:  # Project the features onto what the halves keep.
            halves = below[2 * start : 2 * stop]
            values = halves.mT @ values.reshape(len(halves), -1, values.shape[2])
            values = values.reshape(stop - start, width, -1)
        values = values.astype(float)
        gram = -(values @ values.mT)  # Negated, since `eigh` puts the smallest eigenvalue first.
        if below is None:  # Padding must not mix with the nodes, and must come last.
            gram[:, np.arange(width), np.arange(width)] += sqrt_weights[own, :, 0] == 0
        rotations[own] = np.linalg.eigh(gram)[1]
        leading = rotations[own, :, :kept].astype(np.float32)
        if below is not None:
            leading = (halves @ leading.reshape(len(halves), -1, kept)).reshape(stop - start, -1, kept)
        neurons[own] = leading

    in_parallel(fill, patches, max(1, constants.NODES_AT_ONCE // nodes))
    return rotations, neurons


def _build(field: Field, members: np.ndarray, activation: str, bandwidth: float, seed: int) -> Hierarchy:
    rng = np.random.default_rng(seed)
    dim = field.positions.shape[1]
    sqrt_weights = np.append(np.sqrt(field.weights / field.weights.mean()), 0)[members].astype(np.float32)
    positions = field.positions[np.where(members >= 0, members, members[:, :1])]
    rotations = []
    kept = []
    below = None
    for step in range(len(members).bit_length()):
        patches = len(members) >> step
        count = min(_kept(step, dim), members.shape[1] if below is None else 2 * below.shape[2])
        offsets = positions.reshape(patches, -1, dim)
        offsets = offsets - (np.ones(offsets.shape[1]) @ offsets)[:, None] / offsets.shape[1]
        radii = np.sqrt(np.einsum("pnd,pnd->pn", offsets, offsets).max(axis=1)) + 1e-300
        # On a curve, the bandwidth that keeps features independent grows in proportion to their number.
        radians = constants.HIERARCHY_RADIANS if dim == 3 else constants.CURVE_RADIANS * count
        bandwidths = np.hypot(constants.SPECTRUM_SHARE * bandwidth * radii, radians)
        features = draw(rng, activation, dim, 2 * count, bandwidths)
        points = (offsets / radii[:, None, None]).astype(np.float32)
        factors = sqrt_weights.reshape(patches, -1, 1)
        if field.directions is not None:  # A vector neuron is a scalar one times a random vector.
            vectors = rng.standard_normal((patches, dim, 2 * count))
            factors = factors * (field.directions[members].reshape(patches, -1, dim) @ vectors)
        rotation, below = _rotate(features, points, factors, below, count)
        rotations.append(rotation)
        kept.append(count)
    return Hierarchy(members, rotations, kept)


def hierarchy_of(field: Field, activation: str, bandwidth: float, seed: int) -> Hierarchy:
    """The neurons of a field. The bandwidth is rounded to an octave, so that a sweep reuses them."""
    if "members" not in field.cache:
        field.cache["members"] = _smallest_patches(field.graph, _kept(0, field.positions.shape[1]))
    octave = 2.0 ** round(np.log2(bandwidth)) if bandwidth else 0.0
    key, hierarchy = field.cache.get("hierarchy", (None, None))
    if key != (activation, octave, seed):
        hierarchy = _build(field, field.cache["members"], activation, octave, seed)
        field.cache["hierarchy"] = (activation, octave, seed), hierarchy
    return hierarchy


class NeuronBasis:
    """The hierarchies of all the fields of a system, one after another."""

    def __init__(self, system: System, activation: str, seed: int) -> None:
        hierarchies = [hierarchy_of(field, activation, system.bandwidth, seed) for field in system.fields]
        labels = [hierarchy.labels() for hierarchy in hierarchies]
        self.levels = np.concatenate([levels for levels, _ in labels])  # Of each neuron; 0 is global.
        self._patches = np.concatenate([patches for _, patches in labels])
        self._fields = list(zip(hierarchies, system.slices, strict=True))

    def _transform(
        self, transform: Callable[[Hierarchy, np.ndarray], np.ndarray], columns: np.ndarray
    ) -> np.ndarray:
        real_pairs = np.ascontiguousarray(columns).view(columns.real.dtype)
        parts = [transform(hierarchy, real_pairs[rows]) for hierarchy, rows in self._fields]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)).view(columns.dtype)

    def analyse(self, weighted: np.ndarray) -> np.ndarray:
        """The neurons' coefficients for columns of weighted values."""
        return self._transform(Hierarchy.analyse, weighted)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """The weighted values of sums of neurons."""
        return self._transform(Hierarchy.synthesise, coefficients)

    def patch_starts(self) -> np.ndarray:
        """The first neuron of each patch, on all levels."""
        starts = (np.diff(self.levels, prepend=-1) != 0) | (np.diff(self._patches, prepend=-1) != 0)
        starts[[rows.start for _, rows in self._fields]] = True
        return np.flatnonzero(starts)

    def smallest_patches(self, active: np.ndarray) -> np.ndarray:
        """For each unknown, a number for the smallest patch around it that has `active` neurons."""
        labels = []
        first = 0
        for hierarchy, rows in self._fields:
            labels.append(first + hierarchy.smallest_patches(active[rows]))
            first = labels[-1].max() + 1
        return np.concatenate(labels)
