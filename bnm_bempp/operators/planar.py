"""Operators and potentials on curves in the plane, as dense matrices from Gauss panels.

W is in its integrated-by-parts form, G (d/ds d/ds - k^2 n . n), which leaves only logarithmic singularities.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from .._base.resources import in_parallel, require_memory, serial_blas
from ..mesh import lagrange
from . import rules
from .form import Form
from .space import Space

# Gauss rules serve pieces whose midpoints are this many half-lengths from the singularity.
_SEPARATION = 3.0
_DEPTH = 36


def laplace_scale(space: Space) -> float:
    """The length R in G = -log(r / R) / 2 pi. One larger than the curve avoids the degenerate scale."""
    return space.remember("laplace scale", lambda: 2 * float(np.linalg.norm(np.ptp(space.points, axis=0))))


def green(r: np.ndarray, k: complex, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """G, and its derivative in r divided by r."""
    if k == 0:
        return np.log(r / scale) / (-2 * np.pi), 1 / (-2 * np.pi * r**2)
    if k.imag:
        first, second = special.hankel1(0, k * r), special.hankel1(1, k * r)
    else:
        z = k.real * r
        first, second = special.j0(z) + 1j * special.y0(z), special.j1(z) + 1j * special.y1(z)
    return 0.25j * first, -0.25j * k * second / r


class _Points(NamedTuple):
    """Points on panels, as complex numbers: (panels, Q); shape functions are (panels or 1, Q, nodes)."""

    x: np.ndarray
    normal: np.ndarray
    speed: np.ndarray
    shapes: np.ndarray
    slopes: np.ndarray  # Along the arc, in the direction that the normal gives.


def _place(space: Space, cells: np.ndarray, t: np.ndarray) -> _Points:
    """The reference points `t`, (Q,) or (panels, Q), on the panels `cells`."""
    t = np.atleast_2d(t)
    shapes, slopes = lagrange.shape_functions(space.order, t.reshape(-1, 1)).reshape(
        2, *t.shape, space.order + 1
    )
    nodes = (space.points[space.cells[cells]] @ [1, 1j])[..., None]
    local, signs = nodes - nodes[:, :1], space.signs[cells, None]
    tangent = (slopes @ local)[..., 0]
    speed = abs(tangent)
    x = (shapes @ local)[..., 0] + nodes[:, 0]
    return _Points(x, -1j * signs * tangent / speed, speed, shapes, slopes * (signs / speed)[..., None])


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = rules.gauss(1, 2 * count - 1)
    return points[:, 0], weights


@cache
def _log_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1] that is exact for p(z) + q(z) log z, with polynomials up to `degree`."""
    t, w = _gauss(2 * degree + 8)
    z, start = t**2, 2 * t * w
    basis, m = legendre.legvander(2 * z - 1, degree).T, np.arange(1, degree + 1)
    matrix = np.vstack([basis, basis * np.log(z)])
    moments = np.concatenate([[1], 0 * m, [-1], (-1.0) ** (m + 1) / (m * (m + 1))])
    return z, start * (1 + np.linalg.lstsq(matrix * start, moments - matrix @ start, rcond=1e-12)[0])


@cache
def _touching_rule(order: int, count: int, same: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Duffy's rule for a panel with itself, or for two panels that meet at their parameter 0."""
    z, wz = (column[:, None] for column in _log_rule(2 * order + count))
    t, wt = _gauss(count)
    if same:
        first, second, weights = z + (1 - z) * t, (1 - z) * t, wz * wt * (1 - z)
    else:  # The angle is graded at both ends, for unequal panels and for sharp corners.
        breaks = np.array([0, 0.02, 0.1, 0.3, 0.55, 0.8, 0.95, 1])
        t, wt = (
            (breaks[:-1, None] + np.outer(np.diff(breaks), t)).ravel(),
            np.outer(np.diff(breaks), wt).ravel(),
        )
        first, second, weights = z + 0 * t, z * t, wz * wt * z
    return np.append(first, second), np.append(second, first), np.append(weights, weights)


def _kernels(
    form: Form, scale: float, d: np.ndarray, nx: np.ndarray, ny: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The factors of the two shape functions, and of their two slopes."""
    g, f = green(np.maximum(abs(d), 1e-100), form.k, scale)
    along = form.adjoint * (d * nx.conj()).real - form.double * (d * ny.conj()).real
    facing = form.hypersingular * form.k**2 * (nx * ny.conj()).real
    return g * (form.single - facing) + f * along, g * form.hypersingular


def _paired(form: Form, scale: float, x: _Points, y: _Points, weights: np.ndarray) -> np.ndarray:
    """Element matrices from a rule that pairs each test point with one trial point."""
    plain, curl = (
        (kernel * weights * x.speed * y.speed)[..., None]
        for kernel in _kernels(form, scale, x.x - y.x, x.normal, y.normal)
    )
    return x.shapes.mT @ (plain * y.shapes) + x.slopes.mT @ (curl * y.slopes)


def _balls(space: Space, cells: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middle and half the length of the pieces `spans` (start, width) of panels."""
    x = _place(space, cells, spans[:, :1] + spans[:, 1:] * [0, 0.5, 1]).x
    return x[:, 1], abs(x - x[:, 1:2]).max(axis=1)


def _whole(count: int) -> np.ndarray:
    return np.tile([0.0, 1.0], (count, 1))


def _halve(spans: np.ndarray, which: np.ndarray | bool) -> np.ndarray:
    """Two rows for each piece: its halves where `which`, and itself twice elsewhere."""
    step = spans[:, 1] / 2 * which
    return np.column_stack([spans[:, 0], spans[:, 1] - step, spans[:, 0] + step, spans[:, 1] - step]).reshape(
        -1, 2
    )


def _close_pairs(
    test: Space, trial: Space, s: np.ndarray, t: np.ndarray, form: Form, count: int
) -> np.ndarray:
    """Element matrices (pairs, nodes, nodes) of the panels `s` and `t`, which touch or are near."""
    scale, out = laplace_scale(trial), np.zeros((len(s), test.order + 1, trial.order + 1), complex)
    meets = test.cells[s, :2, None] == trial.cells[t, None, :2]
    same = test.ids[s] == trial.ids[t]
    for i, j in np.ndindex(2, 2):
        for itself in (False, True)[: 2 if i == j == 0 else 1]:
            a, b, weights = _touching_rule(test.order, count, itself)
            chosen = np.flatnonzero(meets[:, i, j] & (same == itself))
            if len(chosen):
                x, y = _place(test, s[chosen], abs(i - a)), _place(trial, t[chosen], abs(j - b))
                out[chosen] = _paired(form, scale, x, y, weights)
    owner = np.flatnonzero(~meets.any(axis=(1, 2)))
    here, there, (z, w) = _whole(len(owner)), _whole(len(owner)), _gauss(count)
    for depth in range(_DEPTH + 1):
        if not len(owner):
            break
        (x0, r), (y0, q) = _balls(test, s[owner], here), _balls(trial, t[owner], there)
        done = (abs(x0 - y0) - np.minimum(r, q) > _SEPARATION * np.maximum(r, q)) | (depth == _DEPTH)
        u, v = here[done], there[done]
        x, y = (
            _place(test, s[owner[done]], u[:, :1] + u[:, 1:] * z),
            _place(trial, t[owner[done]], v[:, :1] + v[:, 1:] * z),
        )
        plain, curl = _kernels(
            form, scale, x.x[:, :, None] - y.x[:, None], x.normal[:, :, None], y.normal[:, None]
        )
        weights = (x.speed * w * u[:, 1:])[:, :, None] * (y.speed * w * v[:, 1:])[:, None]
        np.add.at(
            out,
            owner[done],
            x.shapes.mT @ (plain * weights) @ y.shapes + x.slopes.mT @ (curl * weights) @ y.slopes,
        )
        owner, here, there = (
            np.repeat(owner[~done], 2),
            _halve(here[~done], (r >= q)[~done]),
            _halve(there[~done], (r < q)[~done]),
        )
    return out


def _point_count(space: Space, k: complex, accuracy: float) -> int:
    """Gauss points on a panel. Each gains a factor of 30 at the least separation."""
    phase = abs(k) * _balls(space, np.arange(len(space.cells)), _whole(len(space.cells)))[1].max()
    return int(np.ceil(space.order / 2 + np.log(1 / accuracy) / np.log(30) + 1 + phase))


def planar_matrix(test: Space, trial: Space, form: Form, accuracy: float) -> np.ndarray:
    """The Galerkin matrix of `form`, for two spaces on one mesh."""
    require_memory(
        48 * test.dofs.size * trial.size,
        f"The operator on {trial.size:,} unknowns",
        "use fewer points on the curve",
    )
    form = form._replace(k=complex(form.k))
    count = max(_point_count(space, form.k, accuracy) for space in (test, trial))
    (z, w), every = _gauss(count), np.arange(len(trial.cells))
    y, (y0, q), scale = (
        _place(trial, every, z),
        _balls(trial, every, _whole(len(every))),
        laplace_scale(trial),
    )
    spread, out = trial.gathering.T, np.empty((*test.dofs.shape, trial.size), complex)

    def fill(start: int, stop: int) -> None:
        cells = np.arange(start, stop)
        x, (x0, r) = _place(test, cells, z), _balls(test, cells, _whole(len(cells)))
        d = x.x[:, None, :, None] - y.x[:, None]
        plain, curl = _kernels(form, scale, d, x.normal[:, None, :, None], y.normal[:, None])
        wx, wy = (x.speed * w)[..., None], (y.speed * w)[..., None]
        local = (x.shapes * wx).mT[:, None] @ plain @ (y.shapes * wy)
        if form.hypersingular:
            local += (x.slopes * wx).mT[:, None] @ curl @ (y.slopes * wy)
        r = r[:, None]
        s, t = np.nonzero(abs(x0[:, None] - y0) - np.minimum(r, q) <= _SEPARATION * np.maximum(r, q))
        local[s, t] = _close_pairs(test, trial, cells[s], t, form, count)
        out[start:stop] = (local.transpose(0, 2, 1, 3).reshape(-1, trial.dofs.size) @ spread).reshape(
            len(cells), -1, trial.size
        )

    with serial_blas:
        in_parallel(fill, len(test.cells), max(1, min(32, 500_000 // (y.x.size * count))))
    matrix = test.gather(out)
    return matrix.real.copy() if form.is_real else matrix


def planar_integrals(
    space: Space,
    points: np.ndarray,
    k: complex,
    accuracy: float,
    plane: bool,
    take: Callable[[slice, np.ndarray], None],
) -> None:
    """Pass `take` the integrals of every shape function against a field and against its normal derivative.

    The fields are those of point sources at `points`, or `plane` waves along them. `take` gets a slice of
    the points, and an array (points, panels, nodes, 2).
    """
    k, every = complex(k), np.arange(len(space.cells))
    (z, w), scale = _gauss(_point_count(space, k, accuracy)), laplace_scale(space)
    base, (middles, radii) = _place(space, every, z), _balls(space, every, _whole(len(every)))

    def integrate(x: np.ndarray, y: _Points, weights: np.ndarray) -> np.ndarray:
        if plane:
            g = np.exp(1j * k * (x.conj() * y.x).real)
            slope = 1j * k * (x.conj() * y.normal).real * g
        else:
            g, f = green(np.maximum(abs(y.x - x), 1e-100), k, scale)
            slope = f * ((y.x - x) * y.normal.conj()).real
        return (y.shapes * (weights * y.speed)[..., None]).mT @ np.stack([g, slope], axis=-1)

    def fill(start: int, stop: int) -> None:
        x = points[start:stop] @ [1, 1j]
        local = integrate(x[:, None, None], base, w)
        i, cells = np.nonzero((abs(x[:, None] - middles) <= _SEPARATION * radii) & (not plane))
        local[i, cells], spans = 0, _whole(len(i))
        # What is left at the last depth holds the point, and its share of the principal value is negligible.
        for _ in range(_DEPTH - 6):
            if not len(i):
                break
            i, cells, spans = np.repeat(i, 2), np.repeat(cells, 2), _halve(spans, True)
            centres, reach = _balls(space, cells, spans)
            done = abs(x[i] - centres) > _SEPARATION * reach
            y = _place(space, cells[done], spans[done, :1] + spans[done, 1:] * z)
            np.add.at(local, (i[done], cells[done]), integrate(x[i[done], None], y, w * spans[done, 1:]))
            i, cells, spans = i[~done], cells[~done], spans[~done]
        take(slice(start, stop), local)

    with serial_blas:
        in_parallel(fill, len(points), max(1, min(1024, 500_000 // base.x.size)))
