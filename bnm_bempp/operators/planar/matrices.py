"""Operators and potentials on curves in the plane, as dense matrices from Gauss panels.

W is in its integrated-by-parts form, G (d/ds d/ds - k^2 n . n), which leaves only logarithmic singularities.
Distant panels get a short Gauss rule, and close ones a longer rule after they are halved often enough.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._base.resources import in_parallel, require_memory, serial_blas
from ...mesh.geometry.cells import reverse
from ..form import Form
from ..space import Space
from .panels import PairRule, apart_rule, balls, corner_rule, gauss, halves, place, self_rule, table

# The short and the long rule serve panels whose middles are this many half-lengths from the singularity.
_FAR, _NEAR = 9.5, 2.4
_DEPTH = 30
_POINTS_AT_ONCE = 30_000  # Their arrays stay in the processor's cache.


def laplace_scale(space: Space) -> float:
    """The length R in G = -log(r / R) / 2 pi. One larger than the curve avoids the degenerate scale."""
    return space.remember("laplace scale", lambda: 2 * float(np.linalg.norm(np.ptp(space.points, axis=0))))


def green(r: np.ndarray, k: complex, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """G, and its derivative in r divided by r."""
    if k == 0:
        return np.log(r / scale) / (-2 * np.pi), 1 / (-2 * np.pi * r**2)
    if k.imag:
        return 0.25j * special.hankel1(0, k * r), -0.25j * k * special.hankel1(1, k * r) / r
    z, factor, (g, f) = k.real * r, 0.25 * k.real / r, np.empty((2, *r.shape), complex)
    g.real, g.imag = -0.25 * special.y0(z), 0.25 * special.j0(z)
    f.real, f.imag = factor * special.y1(z), -factor * special.j1(z)
    return g, f


def _turned(space: Space, nodal: np.ndarray) -> np.ndarray:
    """Reverse, in place, the values (..., cells, nodes) of the cells whose normals are reversed."""
    if (turn := space.signs < 0).any():
        nodal[..., turn, :] = nodal[..., turn, :][..., reverse(np.arange(space.order + 1)[None], 2)[0]]
    return nodal


def _panels(space: Space) -> np.ndarray:
    return space.remember("panels", lambda: _turned(space, (space.points @ [1, 1j])[space.cells]))


def _point_counts(space: Space, k: complex, accuracy: float) -> list[int]:
    """The Gauss points of the short and of the long rule, from Bernstein's ellipses."""
    least = space.order / 2 + 1 + abs(k) * balls(_panels(space))[1].max()
    return [int(np.ceil(least - np.log(accuracy) / (2 * np.arccosh(gap)))) for gap in (_FAR, _NEAR)]


def _within(x: np.ndarray, y: np.ndarray, separation: float) -> np.ndarray:
    (x0, r), (y0, q) = balls(x), balls(y)
    return abs(x0 - y0) - np.minimum(r, q) <= separation * np.maximum(r, q)


@dataclass(frozen=True)
class _Galerkin:
    """Element matrices (pairs, nodes, nodes) of `form` between test panels `x` and trial panels `y`."""

    form: Form
    scale: float
    order: int
    count: int

    def by_rule(self, x: np.ndarray, y: np.ndarray, rule: PairRule) -> np.ndarray:
        (k, single, double, adjoint, hypersingular), nodes = self.form, self.order + 1
        (here, tx), (there, ty) = place(x, rule.first), place(y, rule.second)
        d, sx, sy = here - there, abs(tx), abs(ty)
        g, f = green(np.maximum(abs(d), 1e-100), k, self.scale)
        kernel = g * (single * sx * sy)
        if double:
            kernel += f * (double * sx * (d * ty.conj()).imag)
        if adjoint:
            kernel -= f * (adjoint * sy * (d * tx.conj()).imag)
        if hypersingular and k:
            kernel -= g * (hypersingular * k**2 * (tx * ty.conj()).real)
        local = kernel.reshape(-1, len(rule.values)) @ rule.values
        if hypersingular:
            local += hypersingular * (g.reshape(-1, len(rule.slopes)) @ rule.slopes)
        return local.reshape(*d.shape[:-2], nodes, nodes)

    def _transposed(self) -> "_Galerkin":
        return replace(self, form=self.form._replace(double=self.form.adjoint, adjoint=self.form.double))

    def _half_corner(
        self, x: np.ndarray, y: np.ndarray, start: float = 0.0, width: float = 1.0
    ) -> np.ndarray:
        """For panels that start at 0. The ratio of their parameters is cut finer near sharp corners."""
        slopes = table(self.order, np.zeros(1))[1, 0]
        poles = np.array([x[:, 1] / y[:, 1], (x @ slopes) / (y @ slopes)])
        split = (abs(poles - start - width / 2) <= _NEAR * width / 2).any(axis=0) & (width > 2.0**-16)
        local = self.by_rule(x, y, corner_rule(self.order, self.count, start, width))
        if split.any():
            local[split] = sum(
                self._half_corner(x[split], y[split], at, width / 2) for at in (start, start + width / 2)
            )
        return local

    def _corner(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For panels of which `x` ends where `y` starts."""
        back, form = reverse(np.arange(self.order + 1)[None], 2)[0], self.form
        # Running through x backward turns its normal round.
        turned = replace(self, form=form._replace(adjoint=-form.adjoint, hypersingular=-form.hypersingular))
        x, y = x[:, back] - y[:, :1], y - y[:, :1]
        return (turned._half_corner(x, y) + turned._transposed()._half_corner(y, x).mT)[:, back]

    def _halved(self, x: np.ndarray, y: np.ndarray, depth: int) -> np.ndarray:
        matrices = halves(self.order)
        parts = self.close((x @ matrices.mT).reshape(-1, self.order + 1), np.tile(y, (2, 1)), depth + 1)
        return (matrices.mT[:, None] @ parts.reshape(2, len(x), *parts.shape[1:])).sum(axis=0)

    def close(self, x: np.ndarray, y: np.ndarray, depth: int = 0) -> np.ndarray:
        """For any panels, however close. Those that meet have the same direction along the curve."""
        if len(x) > (most := max(1, 4 * _POINTS_AT_ONCE // self.count**2)):
            return np.concatenate(
                [self.close(x[i : i + most], y[i : i + most], depth) for i in range(0, len(x), most)]
            )
        same, before, after = (x == y).all(axis=1), x[:, 1] == y[:, 0], x[:, 0] == y[:, 1]
        near = ~same & (before == after) & _within(x, y, _NEAR) & (depth < 2 * _DEPTH)
        longer, other = balls(x)[1] >= balls(y)[1], self._transposed()
        ways: list[tuple[np.ndarray, Callable[[np.ndarray, np.ndarray], np.ndarray]]] = [
            (same, lambda x, y: self.by_rule(x, y, self_rule(self.order, self.count))),
            (before & ~after, self._corner),
            (after & ~before, lambda x, y: other._corner(y, x).mT),
            (near & longer, lambda x, y: self._halved(x, y, depth)),
            (near & ~longer, lambda x, y: other._halved(y, x, depth).mT),
            (
                ~same & ~near & (before == after),
                lambda x, y: self.by_rule(x, y, apart_rule(self.order, self.count)),
            ),
        ]
        local = np.empty((len(x), self.order + 1, self.order + 1), np.result_type(*self.form))
        for chosen, integrate in ways:
            if chosen.any():
                local[chosen] = integrate(x[chosen], y[chosen])
        return local


def planar_matrix(test: Space, trial: Space, form: Form, accuracy: float) -> np.ndarray:
    """The Galerkin matrix of `form`, for two spaces with the same normals on one mesh."""
    require_memory(
        48 * test.dofs.size * trial.size,
        f"The operator on {trial.size:,} unknowns",
        "use fewer points on the curve, or a lower order",
    )
    numbers = np.array(form, complex)
    form = Form(*(numbers.real if form.is_real and not form.k else numbers))
    short, long = map(max, *(_point_counts(space, form.k, accuracy) for space in (test, trial)))
    galerkin = _Galerkin(form, laplace_scale(trial), trial.order, long)
    x, y, origin = _panels(test), _panels(trial), _panels(trial)[0, 0]
    step, nodes = max(1, _POINTS_AT_ONCE // (len(y) * short**2)), trial.order + 1
    spread = replace(trial, dofs=_turned(trial, trial.dofs.copy())).gathering
    out = np.empty((len(x), nodes, trial.size), np.result_type(*form))

    def fill(start: int, stop: int) -> None:
        own, rule = x[start:stop, None], apart_rule(trial.order, short)
        local = np.concatenate(
            [galerkin.by_rule(own[i : i + step] - origin, y - origin, rule) for i in range(0, len(own), step)]
        )
        s, t = np.nonzero(_within(own, y, _FAR))
        local[s, t] = galerkin.close(own[s, 0] - y[t, :1], y[t] - y[t, :1])
        summed = spread @ local.transpose(1, 3, 0, 2).reshape(trial.dofs.size, -1)
        out[start:stop] = summed.T.reshape(len(own), nodes, -1)

    with serial_blas:
        in_parallel(fill, len(x), max(24, step))
    matrix = replace(test, dofs=_turned(test, test.dofs.copy())).gather(out)
    return np.ascontiguousarray(matrix.real) if form.is_real else matrix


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
    k, panels, scale, matrices = complex(k), _panels(space), laplace_scale(space), halves(space.order)
    (middles, radii), counts = balls(panels), _point_counts(space, k, accuracy)
    short, long = ((table(space.order, t), w[:, None]) for t, w in map(gauss, counts))

    def by_rule(x: np.ndarray, y: np.ndarray, shapes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        offsets, tangents = place(y - y[:, :1], shapes)
        if plane:
            g = np.exp(1j * k * (x.conj() * (offsets + y[:, :1])).real)
            slope = 1j * k * (x.conj() * tangents).imag * g
        else:
            d = offsets + (y[:, :1] - x)
            g, f = green(np.maximum(abs(d), 1e-100), k, scale)
            slope = f * (d.conj() * tangents).imag
        return np.tensordot(np.array([g * abs(tangents), slope]), weights * shapes[0], 1)

    def about_origin(y: np.ndarray, depth: int = 0) -> np.ndarray:
        centres, reach = balls(y)
        near, local = abs(centres) <= _NEAR * reach, np.zeros((2, *y.shape), complex if k else float)
        local[:, ~near] = by_rule(np.zeros(1), y[~near], *long)
        # What is left at the last depth holds the point, and its share of the principal value is negligible.
        if depth < _DEPTH and near.any():
            parts = about_origin((y[near] @ matrices.mT).reshape(-1, y.shape[1]), depth + 1)
            local[:, near] = (parts.reshape(2, 2, -1, y.shape[1]) @ matrices).sum(axis=1)
        return local

    def fill(start: int, stop: int) -> None:
        x, step = (
            (points[start:stop] @ [1, 1j])[:, None],
            max(1, _POINTS_AT_ONCE // (len(panels) * counts[0])),
        )
        local = np.concatenate(
            [by_rule(x[i : i + step, None], panels, *short) for i in range(0, len(x), step)], axis=1
        )
        if not plane:
            i, cells = np.nonzero(abs(x - middles) <= _FAR * radii)
            local[:, i, cells] = about_origin(panels[cells] - x[i])
        take(slice(start, stop), np.moveaxis(_turned(space, local), 0, -1))

    with serial_blas:
        in_parallel(fill, len(points), max(1, min(512, 250_000 // panels.size)))
