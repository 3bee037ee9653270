"""Mie's series for a sphere of radius 1 in the wave E = x exp(ikz), in Bohren and Huffman's notation."""

import numpy as np
from scipy.special import spherical_jn, spherical_yn


def _riccati(function, n, z):
    return z * function(n, z), function(n, z) + z * function(n, z, derivative=True)


def mie_far_field(directions, k, index=None):
    """f (N, 3), where E tends to f exp(ikr) / r. Without a refractive `index`, the sphere is a conductor."""
    n = np.arange(1, int(k + 4 * k ** (1 / 3)) + 5)
    psi, psi_slope = _riccati(spherical_jn, n, k)
    chi, chi_slope = _riccati(spherical_yn, n, k)
    xi, xi_slope = psi + 1j * chi, psi_slope + 1j * chi_slope
    if index is None:
        a, b = psi_slope / xi_slope, psi / xi
    else:
        inner, slope = _riccati(spherical_jn, n, index * k)
        a = (index * inner * psi_slope - psi * slope) / (index * inner * xi_slope - xi * slope)
        b = (inner * psi_slope - index * psi * slope) / (inner * xi_slope - index * xi * slope)

    cosine = directions[:, 2]
    pi = [0 * cosine, 1 + 0 * cosine]
    for m in n[1:]:
        pi.append(((2 * m - 1) * cosine * pi[-1] - m * pi[-2]) / (m - 1))
    pi = np.transpose(pi)
    tau = n * cosine[:, None] * pi[:, 1:] - (n + 1) * pi[:, :-1]
    weights = (2 * n + 1) / (n * (n + 1))
    across, within = (pi[:, 1:] * a + tau * b) @ weights, (tau * a + pi[:, 1:] * b) @ weights

    azimuth = np.arctan2(directions[:, 1], directions[:, 0])
    round_z = np.column_stack([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth])
    downward = np.cross(round_z, directions)
    return (
        1j
        / k
        * ((np.cos(azimuth) * within)[:, None] * downward - (np.sin(azimuth) * across)[:, None] * round_z)
    )
