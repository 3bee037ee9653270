"""Random features, and trial spaces of them. A neuron is sigma(w . y + b), with w and b drawn once.

Nothing here applies an operator or solves anything.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.errors import BnmError, argument
from .._base.resources import threaded_blas
from ..operators.algebra import times
from . import constants
from .partition import partition
from .system import Field, System

_ACTIVATIONS = {"cos": "cos", "cosine": "cos", "tanh": "tanh"}


def activation_named(name: object) -> str:
    if not isinstance(name, str) or name not in _ACTIVATIONS:
        raise BnmError(f'{argument("activation")} is {name!r}; use "cos" or "tanh".')
    return _ACTIVATIONS[name]


@dataclass(frozen=True)
class Features:
    """Weights (..., d, M) and biases (..., 1, M); leading axes hold the neurons of separate patches."""

    activation: str
    weights: np.ndarray
    biases: np.ndarray

    def values(self, points: np.ndarray) -> np.ndarray:
        """At `points` (..., N, d), in their precision: (..., N, M)."""
        z = points @ self.weights.astype(points.dtype)
        z += self.biases.astype(points.dtype)
        return np.cos(z, out=z) if self.activation == "cos" else np.tanh(z, out=z)

    def slopes(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The derivatives along `normals`."""
        z = points @ self.weights + self.biases
        return (normals @ self.weights) * (-np.sin(z) if self.activation == "cos" else 1 - np.tanh(z) ** 2)


def draw(
    rng: np.random.Generator,
    activation: str,
    dim: int,
    count: int,
    bandwidth: np.ndarray | float,
    radius: float = 1.0,
) -> Features:
    """Neurons for points within `radius` of the origin, whose wavenumbers are about `bandwidth`.

    An array of bandwidths gives that many separate sets of `count` neurons.
    """
    sets = np.shape(bandwidth)
    weights = rng.standard_normal((*sets, dim, count)) * np.asarray(bandwidth)[..., None, None] / np.sqrt(dim)
    shifts = rng.uniform(-1, 1, (*sets, 1, count))
    if activation == "cos":
        return Features(activation, weights, np.pi * shifts)
    weights /= 2  # The spectrum of tanh has a long tail.
    reach = np.hypot(1, radius * np.linalg.norm(weights, axis=-2, keepdims=True))
    return Features(activation, weights, shifts * reach)


class Patch(NamedTuple):
    rows: np.ndarray  # Its unknowns.
    neurons: np.ndarray  # (rows, neurons): orthonormal columns of weighted values.


@dataclass(frozen=True, eq=False)
class TrialSpace:
    """Neurons on patches that divide a system's unknowns. As the columns of a matrix P, they have P'P = I."""

    patches: list[Patch]

    @cached_property
    def slices(self) -> list[slice]:
        """Each patch's columns of P."""
        ends = accumulate((patch.neurons.shape[1] for patch in self.patches), initial=0)
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def dimension(self) -> int:
        return self.slices[-1].stop

    @property
    def unknowns(self) -> int:
        return sum(len(patch.rows) for patch in self.patches)

    def astype(self, dtype: np.dtype) -> "TrialSpace":
        return TrialSpace([Patch(rows, neurons.astype(dtype)) for rows, neurons in self.patches])

    def columns(self, number: int) -> np.ndarray:
        """The neurons of one patch, at all unknowns."""
        rows, neurons = self.patches[number]
        columns = np.zeros((self.unknowns, neurons.shape[1]))
        columns[rows] = neurons
        return columns

    def restrict(self, weighted: np.ndarray) -> np.ndarray:
        """P' times columns."""
        return np.concatenate(
            [times(neurons.T, weighted.take(rows, axis=0)) for rows, neurons in self.patches]
        )

    def prolong(self, coefficients: np.ndarray) -> np.ndarray:
        """P times columns."""
        weighted = np.empty((self.unknowns, coefficients.shape[1]), np.result_type(coefficients, float))
        for (rows, neurons), own in zip(self.patches, self.slices, strict=True):
            weighted[rows] = times(neurons, coefficients[own])
        return weighted

    def labels(self) -> np.ndarray:
        """The number of each unknown's patch."""
        labels = np.empty(self.unknowns, np.int64)
        for number, patch in enumerate(self.patches):
            labels[patch.rows] = number
        return labels


def _patch_rows(field: Field, count: int) -> list[np.ndarray]:
    if ("partition", count) not in field.cache:
        field.cache["partition", count] = partition(field.graph, count)
    labels = field.cache["partition", count]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def patch_neurons(
    system: System, patches: int, kept: int, radians: float, activation: str, seed: int
) -> TrialSpace:
    """Cut each field into `patches`, and give each the `kept` leading singular vectors of random features.

    Twice as many features are drawn. They vary by about `radians` over a patch's radius, or with the wave if
    that is faster.
    """
    wavenumber = constants.SPECTRUM_SHARE / 2 * system.bandwidth
    found = []
    for field, unknowns in zip(system.fields, system.slices, strict=True):
        rng = np.random.default_rng(seed)
        for rows in _patch_rows(field, patches):
            offsets = field.positions[rows] - field.positions[rows].mean(axis=0)
            radius = np.sqrt(np.einsum("nd,nd->n", offsets, offsets).max()) + 1e-300
            features = draw(
                rng, activation, offsets.shape[1], 2 * kept, np.hypot(radians, wavenumber * radius)
            )
            values = features.values((offsets / radius).astype(np.float32)) * np.sqrt(
                field.weights[rows, None]
            )
            if kept >= len(rows):  # All their singular vectors are a basis of the patch's functions.
                found.append(Patch(unknowns.start + rows, np.linalg.svd(values)[0]))
                continue
            squares, vectors = np.linalg.eigh(values.T @ values)
            # Features in single precision have only rounding below a millionth of their norm.
            leading = np.flatnonzero(squares > 1e-12 * squares[-1])[-kept:]
            neurons = values @ (vectors[:, leading] / np.sqrt(squares[leading]))
            found.append(Patch(unknowns.start + rows, neurons))
    return TrialSpace(found)


def smooth_neurons(system: System, activation: str, seed: int) -> TrialSpace:
    """A few global neurons for each field."""
    return patch_neurons(system, 1, constants.GLOBAL_NEURONS, constants.GLOBAL_RADIANS, activation, seed)


def band_neurons(system: System, activation: str, seed: int) -> TrialSpace:
    """Neurons that hold every wave on the boundary, up to the system's wavenumber, and so every resonance."""
    area = system.fields[0].weights.sum()
    k = system.bandwidth
    is_curve = system.fields[0].positions.shape[1] == 2
    waves = system.trapped_waves or area * (k / np.pi if is_curve else k**2 / (4 * np.pi))
    count = max(constants.BAND_NEURONS_PER_WAVE * waves, constants.FEWEST_BAND_NEURONS, system.slow_modes)
    per_patch = constants.BAND_NEURONS_PER_PATCH ** (1 / 2 if is_curve else 1)
    patches = 2 ** round(np.log2(count / per_patch))
    patches = min(
        patches, 2 ** int(np.log2(max(1, min(len(own.weights) for own in system.fields) / per_patch)))
    )
    kept = int(np.ceil(count / patches))
    wide = replace(system, bandwidth=constants.BAND_SPECTRUM * k)
    return patch_neurons(wide, patches, kept, constants.HIERARCHY_RADIANS, activation, seed)


@dataclass(frozen=True)
class Network:
    """The one layer of global neurons that the published method fits."""

    count: int
    activation: str
    seed: int
    # The range of tanh weights, or gamma for cosines, as in the paper. Without it, they suit the boundary.
    spread: float | None = None
    shared: bool = True  # Whether every field takes all the neurons. Otherwise the fields divide them.


def _network_features(
    network: Network, points: np.ndarray, wavenumber: float, share: float
) -> tuple[Features, np.ndarray]:
    """The network's features for a boundary through `points`, and the origin of their coordinates."""
    rng = np.random.default_rng(network.seed)
    count = network.count
    dim = points.shape[1]
    if network.spread is None:
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        radius = np.linalg.norm(points - centre, axis=1).max()
        # A curve holds as many functions as its bandwidth, and a surface its square. This much keeps the
        # neurons independent, yet not so rough that they miss smooth functions.
        independent = (count / 16) ** (1 / (dim - 1)) / radius
        bandwidth = share * np.hypot(constants.SPECTRUM_SHARE * wavenumber, independent)
        return draw(rng, network.activation, dim, count, bandwidth, radius), centre
    if network.activation == "cos":
        weights = rng.normal(0, np.sqrt(2 * network.spread), (dim, count))
        biases = rng.uniform(-np.pi, np.pi, (1, count))
    else:
        weights = rng.uniform(-network.spread, network.spread, (dim, count))
        biases = rng.uniform(-network.spread, network.spread, (1, count))
    return Features(network.activation, weights, biases), np.zeros(dim)


def network_neurons(system: System, network: Network, share: float = 1.0) -> np.ndarray:
    """An orthonormal basis of the network's span, as weighted values. `share` scales its bandwidth.

    Random features are nearly dependent, and a fit in this basis loses no digits to that. A field of one
    unknown is a constant, and gets a column of its own.
    """
    sampled = [pair for pair in zip(system.fields, system.slices, strict=True) if len(pair[0].weights) > 1]
    single = [rows.start for rows in system.slices if rows.stop - rows.start == 1]
    columns = np.zeros((system.size, network.count + len(single)))
    columns[single, network.count + np.arange(len(single))] = 1
    if sampled:
        points = np.concatenate([field.positions for field, _ in sampled])
        features, origin = _network_features(network, points, system.bandwidth, share)
        for number, (field, rows) in enumerate(sampled):
            offsets = field.positions - origin
            values = (
                features.values(offsets) if field.normals is None else features.slopes(offsets, field.normals)
            )
            if field.directions is not None:  # A vector neuron is a scalar one times a random vector.
                vectors = np.random.default_rng([network.seed, 1]).standard_normal((3, network.count))
                values *= field.directions @ vectors
            own = slice(network.count) if network.shared else slice(number, network.count, len(sampled))
            columns[rows, own] = values[:, own]
    with threaded_blas():
        basis, singular_values, _ = linalg.svd(columns * system.sqrt_weights, full_matrices=False)
    return basis[:, singular_values > 1e-15 * singular_values[0]]
