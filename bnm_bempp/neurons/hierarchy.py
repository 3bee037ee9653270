"""Global neurons, then ever more local ones, orthonormalised against each other.

A graph partition halves the surface again and again, so the two sides of a thin wall fall apart. Each patch
draws random features at its own scale, and keeps their leading singular vectors within the span of what its
two children keep. The part of the children's span orthogonal to the parent's is the patch's local neurons.
The global neurons and all local ones are an orthonormal basis of the mesh's functions, so growth can pick
neurons one by one, and ends at the full solution.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.resources import in_parallel
from .features import Features, draw
from .patches import partition
from .system import Field

# The neurons that a patch keeps, from the smallest patches up; on curves, half as many.
_KEPT = (16, 24, 32)
_SMALLEST_PATCH = 24  # Unknowns: half as many again as it keeps, so that it has local neurons too.
_SPECTRUM_SHARE = 0.6  # The mean wavenumber along a surface, as a share of the wave's own.


def _patches(graph: sparse.csr_array, smallest: int) -> np.ndarray:
    """The unknowns of 2^n patches, padded with -1. Patches 2i and 2i + 1 are halves of one."""
    size = graph.shape[0]
    count = 2 ** max(0, int(np.log2(size / smallest)))
    labels = partition(graph, count)
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels, minlength=count)
    if counts.min() < 2 * smallest // 3:  # A poor partition still gives a usable order.
        counts = np.diff(np.arange(count + 1) * size // count)
    members = np.full((count, counts.max()), -1)
    members[np.arange(counts.max()) < counts[:, None]] = order
    return members


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """An orthogonal map between weighted nodal values and the coefficients of neurons, coarsest first.

    `rotations[level]` (patches, n, n) turns what a patch's children keep into its own `kept[level]` neurons,
    then its local ones. Level 0 is the smallest patches, which start from the nodes in `members`.
    """

    members: np.ndarray
    rotations: list[np.ndarray]
    kept: list[int]

    @cached_property
    def _single(self) -> list[np.ndarray]:
        return [rotation.astype(np.float32) for rotation in self.rotations]

    def _rotations_like(self, values: np.ndarray) -> list[np.ndarray]:
        return self._single if values.dtype == np.float32 else self.rotations

    def _exists(self, level: int) -> np.ndarray:
        """Which local neurons of a level are not padding."""
        patches, width, _ = self.rotations[level].shape
        return (self.members >= 0 if level == 0 else np.ones((patches, width), bool))[:, self.kept[level] :]

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Each neuron's level, counted from 0 for the global ones, and its patch within that level."""
        patches = [np.zeros(self.kept[-1], int)]
        patches += [np.nonzero(self._exists(level))[0] for level in reversed(range(len(self.kept)))]
        return np.repeat(np.arange(len(patches)), [len(p) for p in patches]), np.concatenate(patches)

    def smallest_patches(self, active: np.ndarray) -> np.ndarray:
        """For each node, a number for the smallest patch around it that has `active` neurons."""
        levels, patches = self.labels()
        used = np.zeros(2 * len(self.members), bool)  # Patch p of level l > 0 has the number 2^(l-1) + p.
        used[(2**levels // 2 + patches)[active]] = True
        numbers = len(self.members) + np.arange(len(self.members))
        for _ in self.kept:
            numbers = np.where(used[numbers], numbers, numbers // 2)
        labels = np.empty(len(active) + 1, np.int64)
        labels[self.members] = np.unique(numbers, return_inverse=True)[1][:, None]
        return labels[:-1]

    def analyse(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of real columns."""
        count, parts = values.shape[1], []
        block = values.take(self.members, axis=0)
        for level, (rotation, kept) in enumerate(zip(self._rotations_like(values), self.kept, strict=True)):
            block = rotation.mT @ block.reshape(len(rotation), -1, count)
            parts.append(block[:, kept:].reshape(-1, count) if level else block[:, kept:][self._exists(0)])
            block = block[:, :kept]
        return np.concatenate([block[0], *reversed(parts)])

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """The inverse of `analyse`."""
        count, start = coefficients.shape[1], self.kept[-1]
        block = coefficients[:start]
        for level in reversed(range(len(self.kept))):
            rotation, kept, exists = self._rotations_like(block)[level], self.kept[level], self._exists(level)
            full = np.zeros((*rotation.shape[:2], count), coefficients.dtype)
            full[:, :kept] = block.reshape(len(rotation), kept, count)
            full[:, kept:][exists] = coefficients[start : start + exists.sum()]
            block, start = rotation @ full, start + exists.sum()
        values = np.empty((len(coefficients) + 1, count), coefficients.dtype)
        values[self.members] = block
        return values[:-1]


def _build(field: Field, members: np.ndarray, activation: str, bandwidth: float, seed: int) -> Hierarchy:
    rng, dim = np.random.default_rng(seed), field.positions.shape[1]
    roots = np.append(np.sqrt(field.weights / field.weights.mean()), 0)[members].astype(np.float32)
    positions = field.positions[np.where(members >= 0, members, members[:, :1])]
    rotations: list[np.ndarray] = []
    kept: list[int] = []
    below = None  # The neurons that the last level kept, at the nodes: (patches, nodes, kept).
    while not rotations or len(rotations[-1]) > 1:
        patches, level = len(members) >> len(kept), len(kept)
        width = 2 * kept[-1] if kept else members.shape[1]
        count = min(_KEPT[min(level, len(_KEPT) - 1)] * (dim - 1) // 2, width)
        offsets = positions.reshape(patches, -1, dim)
        offsets = offsets - (np.ones(offsets.shape[1]) @ offsets)[:, None] / offsets.shape[1]
        radius = np.sqrt(np.einsum("pnd,pnd->pn", offsets, offsets).max(axis=1)) + 1e-300
        own = (1.5 if dim == 3 else count / 6) / radius
        features = draw(
            rng,
            activation,
            dim,
            2 * count,
            np.hypot(_SPECTRUM_SHARE * bandwidth, own) * radius,
            np.ones(patches),
        )
        scaled, weights = (offsets / radius[:, None, None]).astype(np.float32), roots.reshape(patches, -1, 1)
        rotation, above = (
            np.empty((patches, width, width)),
            np.empty((patches, offsets.shape[1], count), np.float32),
        )
        _rotate(features, scaled, weights, below, rotation, above)
        rotations.append(rotation)
        kept.append(count)
        below = above
    return Hierarchy(members, rotations, kept)


def _rotate(
    features: Features, points: np.ndarray, roots: np.ndarray, below: np.ndarray | None,
    rotation: np.ndarray, above: np.ndarray,
) -> None:  # fmt: skip
    """Fill in one level's `rotation`, and `above` with the neurons that its patches keep."""
    width, count = rotation.shape[1], above.shape[2]

    def fill(start: int, stop: int) -> None:
        own = replace(features, weights=features.weights[start:stop], biases=features.biases[start:stop])
        values = own.values(points[start:stop]) * roots[start:stop]
        if below is not None:
            halves = below[2 * start : 2 * stop]
            values = (halves.mT @ values.reshape(len(halves), -1, values.shape[2])).reshape(
                stop - start, width, -1
            )
        gram = -(values.astype(float) @ values.astype(float).mT)
        if below is None:  # Padding must not mix with the nodes, and must come last.
            gram[:, np.arange(width), np.arange(width)] += roots[start:stop, :, 0] == 0
        rotation[start:stop] = np.linalg.eigh(gram)[1]
        leading = rotation[start:stop, :, :count].astype(np.float32)
        if below is not None:
            leading = (halves @ leading.reshape(len(halves), -1, count)).reshape(stop - start, -1, count)
        above[start:stop] = leading

    in_parallel(fill, len(points), max(1, 1200 // points.shape[1]))


def hierarchy_of(field: Field, activation: str, bandwidth: float, seed: int) -> Hierarchy:
    """The neurons of a field. The bandwidth is rounded to an octave, so that a sweep reuses them."""
    if "patches" not in field.memory:
        field.memory["patches"] = _patches(field.graph, _SMALLEST_PATCH * (field.positions.shape[1] - 1) // 2)
    key = activation, 2.0 ** round(np.log2(bandwidth)) if bandwidth else 0.0, seed
    last = field.memory.get("neurons")
    if last is None or last[0] != key:
        last = field.memory["neurons"] = key, _build(field, field.memory["patches"], *key)
    return last[1]
