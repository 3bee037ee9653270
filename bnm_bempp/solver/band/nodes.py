"""The few frequencies from which an integral operator is interpolated, and their weights.

Every entry of an operator is an integral of G(k, r), of dG/dr and of k^2 G, over distances r up to the body's
diameter D. Weights that interpolate these functions at every such r therefore interpolate the whole operator,
and their error is known before anything is assembled. In 3D the functions are band-limited, so a band of the
width dk needs dk D / (2 pi) nodes, and about one more for each digit.

The nodes are chosen by a pivoted QR factorisation of the leading singular vectors, as in the empirical
interpolation of Drmač and Gugercin (2016). The wavenumbers may be complex, and need not lie on a line.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ...operators.form import Form
from ...operators.green import green_function

_FEWEST_DISTANCES = 16
_DISTANCES_PER_RADIAN = 1.5  # Of dk D. That is about five to a period of the error.
_NEAR_DISTANCES = np.geomspace(1e-4, 0.05, 6)  # As shares of D. The logarithm in 2D needs them.
_FADED = 1e-2  # In a lossy fluid, G counts against at least this share of its size without losses.


def coupling_of(form: Form) -> complex:
    """The factor of the derivative in x, which is Burton and Miller's mu, or else 1.

    mu has a pole just below k = 0, and its inverse is linear in k. So an operator over mu is the smoother.
    """
    return form.hypersingular or form.adjoint or 1


class Nodes:
    """Some of the `forms`, whose operators give those of all within the relative `error`.

    That holds on a body of the `diameter`, in a space of the dimension `dim`.

    Attributes:
        chosen: The numbers of those forms, in rising order.
        forms: The forms themselves.
    """

    def __init__(self, dim: int, diameter: float, forms: Sequence[Form], error: float) -> None:
        wavenumbers = np.array([form.k for form in forms], complex)
        radians = (np.ptp(wavenumbers.real) + np.ptp(wavenumbers.imag)) * diameter
        count = _FEWEST_DISTANCES + int(_DISTANCES_PER_RADIAN * radians)
        self._dim = dim
        self._distances = diameter * np.append(_NEAR_DISTANCES, np.arange(1, count + 1) / count)
        kernels = np.array([self._kernels(form) for form in forms])
        highest = forms[int(abs(wavenumbers).argmax())]
        lossless = self._kernels(highest._replace(k=abs(highest.k)))
        self._sizes = np.maximum(abs(kernels).max(axis=0), _FADED * abs(lossless))
        kernels /= self._sizes

        vectors, values, _ = linalg.svd(kernels, full_matrices=False)
        # With fewer nodes than this, even the best approximation misses in the mean square.
        fewest = max(1, int(np.count_nonzero(values > error * np.sqrt(kernels.size))))
        for count in range(fewest, len(values) + 1):
            self.chosen = np.sort(linalg.qr(vectors[:, :count].T, mode="r", pivoting=True)[1][:count])
            self._at_nodes = kernels[self.chosen]
            self._q, self._r = linalg.qr(self._at_nodes.T, mode="economic")
            if abs(self._fitted(kernels) @ self._at_nodes - kernels).max() <= error:
                break
        self.forms = [forms[number] for number in self.chosen]
        self._couplings = np.array([coupling_of(form) for form in self.forms])

    def __len__(self) -> int:
        return len(self.forms)

    def _kernels(self, form: Form) -> np.ndarray:
        """The functions that the form integrates, at all the distances, over its coupling."""
        green = green_function(self._dim, form.k)
        values = green.value(self._distances)
        slopes = green.derivative(self._distances)
        parts = [
            (form.single, values),
            (form.double, slopes),
            (form.adjoint, slopes),
            (form.hypersingular, values),
            (form.hypersingular, form.k**2 * values),
        ]
        return np.concatenate([weight * part for weight, part in parts if weight]) / coupling_of(form)

    def _fitted(self, kernels: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._r, self._q.conj().T @ kernels.T, check_finite=False).T

    def weights(self, form: Form) -> tuple[np.ndarray, float]:
        """The weight of each node's operator in that of `form`, and the largest relative error in a kernel.

        The weights are an analytic function of the form's wavenumber.
        """
        kernels = self._kernels(form) / self._sizes
        weights = self._fitted(kernels)
        error = float(abs(weights @ self._at_nodes - kernels).max())
        return weights * coupling_of(form) / self._couplings, error
