"""Series and formulas for the gallery's cases. They share no code with the package."""

import numpy as np
from scipy import constants, special

SPEED, DENSITY = 343, 1.21


def wavenumber(frequency):
    return 2 * np.pi * frequency / SPEED


def level(pressure):
    return 20 * np.log10(abs(pressure) / np.sqrt(2) / 20e-6)


def gauss(count, low, high):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2


def sphere_hrtf(k, radius, distance, cosine):
    """The pressure on a rigid sphere over that at its centre without it, for a point source."""
    n, j, y = np.arange(40), special.spherical_jn, special.spherical_yn
    outgoing = j(n, k * distance) + 1j * y(n, k * distance)
    slope = j(n, k * radius, True) + 1j * y(n, k * radius, True)
    terms = (2 * n + 1) * special.eval_legendre(n, cosine) * outgoing / slope
    return -distance / (k * radius**2) * np.exp(-1j * k * distance) * terms.sum()


def horn_on_axis(k, radii, length, distance, modes=24):
    """The pressure before a baffled horn whose throat moves at 1 m/s, by matching the modes of short pipes.

    `radii` are the pipes', from the throat to the mouth. Pressures and velocities are sums of J0 modes
    whose mean square is 1, and the impedance matrix takes the one to the other, in units of rho c.
    """
    roots = np.append(0, special.jnp_zeros(0, modes - 1))
    x, w = gauss(120, 0, 1)

    def shapes(r):
        return special.j0(np.outer(roots, r)) / special.j0(roots)[:, None]

    # The mouth's load, from the modes' Hankel transforms. Their variable is k sin t, and then k cosh t.
    mouth, (t, dt), (u, du) = radii[-1], gauss(100, 0, np.pi / 2), gauss(1500, 0, 5)
    across = k * mouth * np.append(np.sin(t), np.cosh(u))
    spectra = across * special.j1(across) / (across**2 - roots[:, None] ** 2)
    impedance = 2 * k * mouth * (spectra * across * np.append(dt, -1j * du)) @ spectra.T

    to_mouth, wider = np.eye(modes), mouth
    for radius in radii[::-1]:
        overlap = (shapes(x) * 2 * x * w) @ shapes(x * radius / wider).T
        spread = (radius / wider) ** 2 * overlap.T
        impedance = overlap @ impedance @ spread
        along = np.sqrt(k**2 - (roots / radius) ** 2 + 0j)
        own, phase = k / along, along * length / len(radii)
        near, far = np.diag(1j * own / np.tan(phase)), np.diag(1j * own / np.sin(phase))
        through = np.linalg.solve(impedance + near, far)
        impedance, to_mouth, wider = near - far @ through, to_mouth @ spread @ through, radius
    r = np.hypot(distance, mouth * x)
    rayleigh = (to_mouth[:, 0] @ shapes(x)) @ (np.exp(1j * k * r) / r * x * w) * mouth**2
    return -1j * k * DENSITY * SPEED * rayleigh


def barrier_loss(k, height, source, listener, terms=60):
    """The insertion loss of a thin rigid wall at x = 0 on rigid ground, which with its image is a strip.

    The jump across the strip is a sum of sqrt(1 - t^2) U_n(t), by Galerkin's method in Fourier space.
    """
    n = np.arange(1, 2 * terms, 2)[:, None]  # Only even functions of the height.
    (t, dt), (u, du), end = gauss(200, 0, np.pi / 2), gauss(2000, 0, 5), k * height * np.cosh(5)
    across = k * height * np.append(np.sin(t), np.cosh(u))
    symbol = (k * height) ** 2 * np.append(1j * np.cos(t) ** 2 * dt, -(np.sinh(u) ** 2) * du)
    spectra = np.pi * n * (-1.0) ** (n // 2) * special.jv(n, across) / across
    matrix = (spectra * symbol) @ spectra.T / (2 * np.pi) - n * n.T / (2 * end)  # With the integral's tail.

    def moments(point):
        angles, weights = gauss(400, 0, np.pi)
        r = np.hypot(point[0], point[1] - height * np.cos(angles))
        slope = 0.25j * k * special.hankel1(1, k * r) * point[0] / r
        return np.sin(n * angles) @ (slope * np.sin(angles) * weights) * height

    paths = np.hypot(listener[0] - source[0], listener[1] - source[1] * np.array([1, -1]))
    without = 0.25j * special.hankel1(0, k * paths).sum()
    scattered = -2 * moments(listener) @ np.linalg.solve(matrix, moments(source))
    return 20 * np.log10(abs(without / (without + scattered)))


def miki_impedance(frequency, resistivity, thickness):
    """Over rho c, of a layer on a rigid backing (Miki 1990)."""
    ratio = frequency / resistivity
    own = 1 + (0.0699 + 0.107j) * ratio**-0.632
    k = wavenumber(frequency) * (1 + (0.109 + 0.160j) * ratio**-0.618)
    return 1j * own / np.tan(k * thickness)


def lined_room(k, lengths, impedance, source, seat, modes=150):
    """A point source under a lined ceiling: the floor plan's modes, each with its Green's function in z."""
    n = np.arange(modes)
    kx, ky = (n * np.pi / length for length in lengths[:2])
    x, y = (
        np.where(n, 2, 1) / lengths[i] * np.cos(q * source[i]) * np.cos(q * seat[i])
        for i, q in enumerate([kx, ky])
    )
    kz = np.sqrt(k**2 - kx[:, None] ** 2 - ky**2 + 0j)
    (low, high), top, echo = (
        sorted([source[2], seat[2]]),
        lengths[2],
        (kz * impedance - k) / (kz * impedance + k),
    )
    floor, ceiling = 1 + np.exp(2j * kz * low), 1 + echo * np.exp(2j * kz * (top - high))
    green = 0.5j / kz * np.exp(1j * kz * (high - low)) * floor * ceiling / (1 - echo * np.exp(2j * kz * top))
    return x @ green @ y


def disc_capacitance(radius, gap):
    """In farads, from Love's integral equation."""
    (x, w), kappa = gauss(200, -1, 1), gap / radius
    kernel = kappa / np.pi / (kappa**2 + (x[:, None] - x) ** 2) * w
    return 2 * constants.epsilon_0 * radius * w @ np.linalg.solve(np.eye(len(x)) - kernel, np.ones(len(x)))


def sealed_box_power(frequency, radius, re, le, bl, mmd, cms, rms, back_volume):
    """In watts at 2.83 V: the Thiele-Small circuit, with the cone as a point source."""
    omega, area = 2 * np.pi * frequency, np.pi * radius**2
    mass = mmd + DENSITY * area * 0.7 * radius  # The air's load lies between 0.6 and 0.85 radii.
    mass += DENSITY * area * 0.6 * radius  # Behind it: the end correction in the box, and a third of its air.
    stiffness = 1 / cms + DENSITY * (SPEED * area) ** 2 / back_volume
    coil = re - 1j * omega * le
    velocity = 2.83 * bl / (coil * (rms - 1j * omega * mass + 1j * stiffness / omega) + bl**2)
    return DENSITY * abs(omega * area * velocity) ** 2 / (4 * np.pi * SPEED)
