"""The field of many monopoles at many points: in 3D by interpolation or a grid, and in 2D by series."""

from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from .._base.resources import serial_blas
from ..mesh.geometry.measures import bounds, lengths
from .clusters import Balls, build_tree
from .field_integrals import SECONDS_PER_PAIR, Charges, sum_at
from .green import green_function
from .grid_sums import Plan, Sum, add_rests, quickest_sum, smooth_sum
from .kernels import rests
from .kernels.lanes import WIDTH

_CONDENSING_SECONDS = 0.005  # About what it takes to replace monopoles by fewer.
_MOST_CONDENSED = 0.2  # That pays if it leaves at most this share of them.
_FEW_PAIRS = 50_000  # In 2D, fewer pairs of a monopole and a point are summed directly.
_LARGEST_PHASE = 100.0  # Of a circle of points. Longer series are slow, and their terms may overflow.
_SEPARATION = 2.0  # In radii of such a circle. Each further term of its series is then half the last.


def sum_monopoles(
    positions: np.ndarray,
    amplitudes: np.ndarray,
    points: np.ndarray,
    k: complex,
    accuracy: float,
    gradient: bool,
) -> np.ndarray:
    """The sum of `amplitudes` times G about `positions`, and then its `gradient`: (points, 1 or 1 + d)."""
    k = complex(k)
    with serial_blas:  # Its threads cost more than they gain on these small products.
        if positions.shape[1] == 2:
            sums = _planar(positions @ [1, 1j], amplitudes, points @ [1, 1j], k, accuracy)
            return sums if gradient else sums[:, :1]
        origin = np.mean(bounds(positions), axis=0)
        positions, points = positions - origin, points - origin
        if len(positions) * len(points) * SECONDS_PER_PAIR > _CONDENSING_SECONDS:
            positions, amplitudes = _condensed(positions, amplitudes, points, k, accuracy)
        return _spatial(positions, amplitudes, points, k, accuracy, gradient)[:, :, 0]


def _condensed(
    positions: np.ndarray, amplitudes: np.ndarray, points: np.ndarray, k: complex, accuracy: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fewer monopoles with the same field at `points`, if the box round them is small or distant enough.

    They stand at the Chebyshev points of that box, whose middle is the origin, and G is interpolated between
    them. Within a Bernstein ellipse whose short half-axis is b, G grows by exp(|k| b) at the most.
    """
    half_sides = abs(positions).max(axis=0)
    gap = lengths(points - points.clip(-half_sides, half_sides)).min()
    if not gap:
        return positions, amplitudes
    short_axes = 0.8 * gap * 0.5 ** np.arange(12)[:, None]
    half_sides = np.maximum(half_sides, 1e-15 * gap)
    degrees = (abs(k) * short_axes - np.log(accuracy)) / np.arcsinh(short_axes / half_sides)
    counts = np.ceil(degrees.min(axis=0))
    if counts.prod() > _MOST_CONDENSED * len(positions):
        return positions, amplitudes
    nodes = [chebyshev.chebpts1(int(count)) for count in counts]
    x, y, z = (
        chebyshev.chebvander(along / half, len(own) - 1)
        @ np.linalg.inv(chebyshev.chebvander(own, len(own) - 1))
        for along, half, own in zip(positions.T, half_sides, nodes, strict=True)
    )
    weighted = np.ascontiguousarray(amplitudes[:, None] * z, complex).view(float)
    sums = np.array([(y * column[:, None]).T @ weighted for column in x.T])
    return half_sides * np.stack(np.meshgrid(*nodes, indexing="ij"), axis=3).reshape(-1, 3), sums.view(
        complex
    ).ravel()


def _charges(positions: np.ndarray, amplitudes: np.ndarray) -> Charges:
    sites = np.zeros((len(positions), 7))
    sites[:, :3] = positions
    sites[:, 6] = lengths(positions) ** 2
    strengths = np.zeros((2, 1, len(positions), 2))
    strengths[0, 0] = np.column_stack([amplitudes.real, amplitudes.imag])
    return Charges(sites, strengths)


def _spatial(
    positions: np.ndarray,
    amplitudes: np.ndarray,
    points: np.ndarray,
    k: complex,
    accuracy: float,
    gradient: bool,
) -> np.ndarray:
    charges = _charges(positions, amplitudes)

    def by_grid(plan: Plan, points: np.ndarray) -> np.ndarray:
        sums = smooth_sum(plan, charges, points)
        near = np.flatnonzero(lengths(positions - positions.clip(*bounds(points))) < plan.split.radius)
        if len(near):
            tree = build_tree(positions[near], WIDTH)
            near = near[tree.order]
            reaches = Balls(positions[near], np.full(len(near), plan.split.radius))
            close = _charges(positions[near], amplitudes[near])
            add_rests(rests.add_point_rests, plan.split, tree, reaches, close, points, sums)
        return sums

    directly = partial(sum_at, charges, k=k, gradient=gradient)
    seconds = np.full(len(points), len(positions) * SECONDS_PER_PAIR * (1 + gradient))
    return quickest_sum(
        Sum(positions, 0.0, len(positions), 1, k, directly, by_grid), points, seconds, accuracy, gradient
    )


def _planar(
    origins: np.ndarray, amplitudes: np.ndarray, points: np.ndarray, k: complex, accuracy: float
) -> np.ndarray:
    """Positions are complex numbers. Distant monopoles give a series, and the others go on to each half."""
    sums = np.zeros((len(points), 3), complex)
    if not len(origins):
        return sums
    if len(origins) * len(points) <= _FEW_PAIRS or len(points) == 1:
        offsets = points[:, None] - origins
        green = green_function(2, k)
        slopes = green.derivative(abs(offsets)) / abs(offsets)
        kernels = [green.value(abs(offsets)), slopes * offsets.real, slopes * offsets.imag]
        return np.column_stack([kernel @ amplitudes for kernel in kernels])
    low, high = bounds(np.column_stack([points.real, points.imag]))
    centre = complex(*(low + high) / 2)
    radius = abs(points - centre).max()
    is_far = abs(origins - centre) > _SEPARATION * radius
    is_far &= 0 < abs(k) * radius < _LARGEST_PHASE and abs(k.imag) * radius < 1
    if is_far.any():
        sums += _by_series(origins[is_far] - centre, amplitudes[is_far], points - centre, k, accuracy)
    along = points.real if (high - low).argmax() == 0 else points.imag
    for half in np.array_split(np.argsort(along), 2):
        sums[half] += _planar(origins[~is_far], amplitudes[~is_far], points[half], k, accuracy)
    return sums


def _by_series(
    origins: np.ndarray, amplitudes: np.ndarray, points: np.ndarray, k: complex, accuracy: float
) -> np.ndarray:
    """Graf's addition theorem, for points x that are nearer to the origin than all monopoles y.

    H0(k |x - y|) is the sum over n of H_n(k |y|) J_n(k |x|) exp(in (arg x - arg y)).
    With `scale`^n taken out of J_n and put into H_n, neither overflows at a low frequency.
    """
    from scipy import special

    phase = abs(k) * abs(points).max()
    count = int(phase + 2 * phase ** (1 / 3) - np.log2(accuracy)) + 4
    scale = min(1.0, phase)

    # The coefficients of the orders n and -n. The recurrence of H_n is stable upward.
    green = green_function(2, k)
    distances = abs(origins)
    lower, upper = green.value(distances), -scale / k * green.derivative(distances)
    rising = 2 * scale / (k * distances)
    turn = origins.conj() / distances
    weights = np.array([amplitudes, amplitudes])
    turns = np.array([turn, turn.conj()])
    coefficients = np.empty((count, 2), complex)
    for n in range(count):
        coefficients[n] = weights @ lower
        lower, upper = upper, (n + 1) * rising * upper - scale**2 * lower
        weights *= turns

    # J_n(kr) exp(in angle) is (kx / 2)^n / n! times 0F1(n + 1, -(kr)^2 / 4).
    # The recurrence of that function is stable downward.
    quarter = -((k * abs(points)) ** 2) / 4
    radial = np.empty((count + 2, len(points)), complex)
    radial[count:] = special.hyp0f1(np.array([[count + 1.0], [count + 2.0]]), quarter)
    for n in reversed(range(count)):
        radial[n] = radial[n + 1] + quarter / ((n + 1) * (n + 2)) * radial[n + 2]

    coefficients[0] /= 2  # Both columns hold the order 0.
    sums = np.zeros((3, len(points)), complex)
    for own, x, sign in zip(coefficients.T, (points, points.conj()), (1j, -1j), strict=True):
        steps = k / (2 * scale) * x / np.arange(1, count)[:, None]
        powers = np.vstack([np.ones(len(x)), np.cumprod(steps, axis=0)])
        by_power = k / (2 * scale) * (own[1:] @ (powers[:-1] * radial[1:count]))
        by_radius = -(k**2) / 2 * ((own / np.arange(1, count + 1)) @ (powers * radial[1:-1]))
        sums += (
            own @ (powers * radial[:count]),
            by_power + by_radius * points.real,
            sign * by_power + by_radius * points.imag,
        )
    return sums.T
