"""Random features: neurons sigma(w . y + b) whose weights and biases are drawn once and never trained."""

from dataclasses import dataclass

import numpy as np

from .._base.errors import BnmError

_ACTIVATIONS = {"cos": "cos", "cosine": "cos", "tanh": "tanh"}


def activation_named(name: object) -> str:
    if not isinstance(name, str) or name not in _ACTIVATIONS:
        raise BnmError(f'activation is {name!r}; use "cos" or "tanh".')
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
    rng: np.random.Generator, activation: str, dim: int, count: int, bandwidth: np.ndarray, radius: np.ndarray
) -> Features:
    """Neurons for patches of `radius` about the origin, whose wavenumbers are about `bandwidth`."""
    bandwidth, radius = bandwidth[..., None, None], radius[..., None, None]
    weights = rng.standard_normal((*radius.shape[:-2], dim, count)) * bandwidth / np.sqrt(dim)
    shifts = rng.uniform(-1, 1, (*radius.shape[:-2], 1, count))
    if activation == "cos":
        return Features(activation, weights, np.pi * shifts)
    weights /= 2  # The spectrum of tanh has a long tail.
    return Features(
        activation, weights, shifts * np.hypot(1, radius * np.linalg.norm(weights, axis=-2, keepdims=True))
    )


def draw_as_published(
    rng: np.random.Generator, activation: str, dim: int, count: int, spread: float
) -> Features:
    """In raw coordinates: tanh uniform in [-spread, spread], or cosine with weights of variance 2 spread."""
    if activation == "cos":
        return Features(
            "cos", rng.normal(0, np.sqrt(2 * spread), (dim, count)), rng.uniform(-np.pi, np.pi, (1, count))
        )
    return Features(
        "tanh", rng.uniform(-spread, spread, (dim, count)), rng.uniform(-spread, spread, (1, count))
    )
