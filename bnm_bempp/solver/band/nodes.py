"""The wavenumbers from which an integral operator is interpolated, and their weights.

Every entry of an operator is an integral of G(k, r), of dG/dr and of k^2 G, over distances r up to the body's
diameter D. Weights that interpolate these three functions of k at every such r therefore interpolate the
whole operator, and their error is known before anything is assembled. In 3D the functions are band-limited,
so a band of the width dk needs dk D / (2 pi) nodes, and about one more for each digit.

The nodes are chosen by a pivoted QR factorisation of the leading singular vectors, as in the empirical
interpolation of Drmač and Gugercin (2016). The wavenumbers may be complex, and need not lie on a line.
"""

import numpy as np
from scipy import linalg

from ...operators.green import green_function

_FEWEST_DISTANCES = 16
_DISTANCES_PER_RADIAN = 1.5  # Of dk D. That is about five to a period of the error.
_NEAR_DISTANCES = np.geomspace(1e-4, 0.05, 6)  # As shares of D. The logarithm in 2D needs them.
_FADED = 1e-2  # In a lossy fluid, G counts against at least this share of its size without losses.


class Nodes:
    """Nodes that serve all the `wavenumbers` within the relative `error`, for distances up to `diameter`.

    Attributes:
        wavenumbers: Those of the nodes, which are some of the given ones.
    """

    def __init__(self, dim: int, diameter: float, wavenumbers: np.ndarray, error: float) -> None:
        radians = (np.ptp(wavenumbers.real) + np.ptp(wavenumbers.imag)) * diameter
        count = _FEWEST_DISTANCES + int(_DISTANCES_PER_RADIAN * radians)
        self._dim = dim
        self._distances = diameter * np.append(_NEAR_DISTANCES, np.arange(1, count + 1) / count)
        lossless = abs(self._kernels(abs(wavenumbers).max(keepdims=True)))
        kernels = self._kernels(wavenumbers)
        self._sizes = np.maximum(abs(kernels).max(axis=0), _FADED * lossless[0])
        kernels /= self._sizes

        vectors, values, _ = linalg.svd(kernels, full_matrices=False)
        # With fewer nodes than this, even the best approximation misses in the mean square.
        fewest = max(1, np.count_nonzero(values > error * np.sqrt(kernels.size)))
        for count in range(fewest, len(values) + 1):
            chosen = linalg.qr(vectors[:, :count].T, mode="r", pivoting=True)[1][:count]
            self.wavenumbers = wavenumbers[np.sort(chosen)]
            self._at_nodes = kernels[np.sort(chosen)]
            self._q, self._r = linalg.qr(self._at_nodes.T, mode="economic")
            if abs(self._fitted(kernels) @ self._at_nodes - kernels).max() <= error:
                break

    def __len__(self) -> int:
        return len(self.wavenumbers)

    def _kernels(self, wavenumbers: np.ndarray) -> np.ndarray:
        """The three functions at all distances, in a row for each wavenumber."""
        rows = []
        for k in wavenumbers.tolist():
            green = green_function(self._dim, k)
            values = green.value(self._distances)
            rows.append(np.concatenate([values, green.derivative(self._distances), k**2 * values]))
        return np.array(rows)

    def _fitted(self, kernels: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._r, self._q.conj().T @ kernels.T, check_finite=False).T

    def weights(self, k: complex) -> tuple[np.ndarray, float]:
        """The weight of each node at `k`, and the largest relative error that they leave in the kernels.

        The weights are an analytic function of `k`.
        """
        kernels = self._kernels(np.array([k])) / self._sizes
        weights = self._fitted(kernels)
        return weights[0], float(abs(weights @ self._at_nodes - kernels).max())
