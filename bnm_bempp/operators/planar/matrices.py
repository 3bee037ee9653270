"""Boundary operators on curves in the plane, as dense Galerkin matrices.

W is integrated by parts (Maue's formula), G (d/ds d/ds - k^2 n . n), which leaves only logarithmic
singularities. Panels that touch get Duffy rules, and close ones are halved until a Gauss rule serves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._base.resources import in_parallel, require_memory, serial_blas
from ..form import Form
from ..green import GreenFunction
from ..rules import segment_rule
from ..space import Space
from .panels import (
    DEPTH,
    FAR,
    NEAR,
    POINTS_AT_ONCE,
    backward_nodes,
    balls,
    evaluate,
    green_for,
    halves,
    oriented,
    panels_of,
    place,
    point_counts,
    table,
)

_BYTES_PER_ENTRY = 48  # Three complex copies, while the rows are summed into the unknowns.
_LEAST_TASK_PANELS = 24  # A thread's task integrates its close pairs together, which is slow for fewer.
_NARROWEST = 2.0**-16  # The narrowest span of a corner rule, which ends the halving at a cusp.


class _PanelRule(NamedTuple):
    """Tables (2, ..., nodes) that place both panels' points, and weighted products (points, nodes^2)."""

    first: np.ndarray
    second: np.ndarray
    values: np.ndarray  # Products of two shape functions.
    slopes: np.ndarray  # Products of their derivatives.


@cache
def _log_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1] that is exact for p(z) + q(z) log z, with polynomials up to `degree`.

    It is a Gauss rule in sqrt(z), with the least change of weights that matches the Legendre moments.
    """
    t, w = segment_rule(degree + 8)
    z = t**2
    weights = 2 * t * w
    basis = legendre.legvander(2 * z - 1, degree).T
    matrix = np.vstack([basis, basis * np.log(z)])
    m = np.arange(1, degree + 1)
    moments = np.concatenate([[1], 0 * m, [-1], (-1.0) ** (m + 1) / (m * (m + 1))])
    change = np.linalg.lstsq(matrix * weights, moments - matrix @ weights, rcond=1e-14)[0]
    return z, weights * (1 + change)


def _panel_rule(order: int, s: np.ndarray, t: np.ndarray, weights: np.ndarray) -> _PanelRule:
    first, second = table(order, s), table(order, t)
    products = first[..., None] * second[..., None, :] * weights[..., None, None]
    return _PanelRule(first, second, *products.reshape(2, weights.size, -1))


@lru_cache(32)
def _apart_rule(order: int, count: int) -> _PanelRule:
    t, w = segment_rule(count)
    return _panel_rule(order, t[:, None], t[None], np.outer(w, w))


@lru_cache(16)
def _self_rule(order: int, count: int) -> _PanelRule:
    """Duffy's rule for a panel with itself. It places each second point at 0, and the first at its offset."""
    z, wz = _log_rule(order + count + 2)
    t, wt = segment_rule(count + 1)
    low = np.outer(1 - z, t)
    high = low + z[:, None]
    weights = np.outer(wz * (1 - z), wt)
    rule = _panel_rule(order, np.vstack([high, low]), np.vstack([low, high]), np.vstack([weights, weights]))
    # Subtracting close positions would leave the double layer few digits. Integrate the tangent instead.
    u, wu = segment_rule(order // 2 + 1)
    offsets = z[:, None, None] * (wu @ table(order, low[..., None] + z[:, None, None] * u)[1])
    rule.first[0] = np.vstack([offsets, -offsets])
    rule.second[0] = 0
    return rule


@lru_cache(64)
def _corner_rule(order: int, count: int, start: float, width: float) -> _PanelRule:
    """Duffy's rule for panels that start at one point, where the ratio t / s of parameters is in a span."""
    z, wz = _log_rule(order + count + 2)
    t, wt = segment_rule(count)
    return _panel_rule(order, z[:, None], np.outer(z, start + width * t), np.outer(wz * z, width * wt))


def _within(x: np.ndarray, y: np.ndarray, separation: float) -> np.ndarray:
    """Whether the shorter panel comes within `separation` half-lengths of the middle of the longer."""
    x_middle, x_radius = balls(x)
    y_middle, y_radius = balls(y)
    gap = abs(x_middle - y_middle) - np.minimum(x_radius, y_radius)
    return gap <= separation * np.maximum(x_radius, y_radius)


@dataclass(frozen=True)
class _PanelIntegrals:
    """Element matrices (pairs, nodes, nodes) of `form` between test panels `x` and trial panels `y`."""

    form: Form
    green: GreenFunction
    order: int
    count: int  # The Gauss points of the rule for close panels.

    def by_rule(self, x: np.ndarray, y: np.ndarray, rule: _PanelRule) -> np.ndarray:
        k, single, double, adjoint, hypersingular = self.form
        here, x_tangents = place(x, rule.first)
        there, y_tangents = place(y, rule.second)
        x_speeds, y_speeds = abs(x_tangents), abs(y_tangents)
        d = here - there
        g, f = evaluate(self.green, d)
        kernel = g * (single * x_speeds * y_speeds)
        if double:
            kernel += f * (double * x_speeds * (d * y_tangents.conj()).imag)
        if adjoint:
            kernel -= f * (adjoint * y_speeds * (d * x_tangents.conj()).imag)
        if hypersingular and k:
            kernel -= g * (hypersingular * k**2 * (x_tangents * y_tangents.conj()).real)
        local = kernel.reshape(-1, len(rule.values)) @ rule.values
        if hypersingular:
            local += hypersingular * (g.reshape(-1, len(rule.slopes)) @ rule.slopes)
        return local.reshape(*d.shape[:-2], self.order + 1, self.order + 1)

    def _transposed(self) -> "_PanelIntegrals":
        """The integrals with x and y exchanged."""
        return replace(self, form=self.form._replace(double=self.form.adjoint, adjoint=self.form.double))

    def _backward(self) -> "_PanelIntegrals":
        """The integrals for running through x backward, which reverses its normal."""
        form = self.form._replace(adjoint=-self.form.adjoint, hypersingular=-self.form.hypersingular)
        return replace(self, form=form)

    def _half_corner(
        self, x: np.ndarray, y: np.ndarray, start: float = 0.0, width: float = 1.0
    ) -> np.ndarray:
        """For panels that start at 0. The ratio of their parameters is cut finer near sharp corners."""
        slopes = table(self.order, np.zeros(1))[1, 0]
        poles = np.array([x[:, 1] / y[:, 1], (x @ slopes) / (y @ slopes)])
        half = width / 2
        split = (abs(poles - start - half) <= NEAR * half).any(axis=0) & (width > _NARROWEST)
        local = self.by_rule(x, y, _corner_rule(self.order, self.count, start, width))
        if split.any():
            local[split] = sum(
                self._half_corner(x[split], y[split], at, half) for at in (start, start + half)
            )
        return local

    def _corner(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For panels of which `x` ends where `y` starts."""
        turned = self._backward()
        back = backward_nodes(self.order)
        x, y = x[:, back] - y[:, :1], y - y[:, :1]
        return (turned._half_corner(x, y) + turned._transposed()._half_corner(y, x).mT)[:, back]

    def _halved(self, x: np.ndarray, y: np.ndarray, depth: int) -> np.ndarray:
        """The sum over the two halves of `x`."""
        matrices = halves(self.order)
        parts = self.close((x @ matrices.mT).reshape(-1, self.order + 1), np.tile(y, (2, 1)), depth + 1)
        return (matrices.mT[:, None] @ parts.reshape(2, len(x), *parts.shape[1:])).sum(axis=0)

    def close(self, x: np.ndarray, y: np.ndarray, depth: int = 0) -> np.ndarray:
        """For any panels, however close."""
        most = max(1, 4 * POINTS_AT_ONCE // self.count**2)
        if len(x) > most:
            parts = [self.close(x[i : i + most], y[i : i + most], depth) for i in range(0, len(x), most)]
            return np.concatenate(parts)
        local = np.empty((len(x), self.order + 1, self.order + 1), np.result_type(*self.form))
        same = (x == y).all(axis=1)
        # At a junction, or on the two sides of a screen, panels run against each other.
        back = backward_nodes(self.order)
        against = (x[:, back] == y).all(axis=1) | (~same & (x[:, :2] == y[:, :2]).any(axis=1))
        if against.any():
            local[against] = self._backward().close(x[against][:, back], y[against], depth)[:, back]
            local[~against] = self.close(x[~against], y[~against], depth)
            return local
        before, after = x[:, 1] == y[:, 0], x[:, 0] == y[:, 1]
        no_corner = ~same & (before == after)  # Panels that meet at both ends are halved first.
        near = no_corner & _within(x, y, NEAR) & (depth < 2 * DEPTH)
        x_is_longer = balls(x)[1] >= balls(y)[1]
        exchanged = self._transposed()
        cases: list[tuple[np.ndarray, Callable[[np.ndarray, np.ndarray], np.ndarray]]] = [
            (same, lambda x, y: self.by_rule(x, y, _self_rule(self.order, self.count))),
            (before & ~after, self._corner),
            (after & ~before, lambda x, y: exchanged._corner(y, x).mT),
            (near & x_is_longer, lambda x, y: self._halved(x, y, depth)),
            (near & ~x_is_longer, lambda x, y: exchanged._halved(y, x, depth).mT),
            (no_corner & ~near, lambda x, y: self.by_rule(x, y, _apart_rule(self.order, self.count))),
        ]
        for chosen, integrate in cases:
            if chosen.any():
                local[chosen] = integrate(x[chosen], y[chosen])
        return local


def _on_panels(space: Space) -> Space:
    """`space` with its unknowns in the order of its panels' nodes."""
    return replace(space, dofs=oriented(space, space.dofs.copy()))


def planar_matrix(test: Space, trial: Space, form: Form, accuracy: float) -> np.ndarray:
    """The Galerkin matrix of `form`, for nodal spaces of one order, at least their geometry's."""
    require_memory(
        _BYTES_PER_ENTRY * test.dofs.size * trial.size,
        f"The operator on {trial.size:,} unknowns",
        "use fewer points on the curve, or a lower order",
    )
    is_real = form.is_real
    numbers = np.array(form, complex)
    form = Form(*(numbers.real if is_real and not form.k else numbers))
    short, long = map(max, point_counts(test, form.k, accuracy), point_counts(trial, form.k, accuracy))
    integrals = _PanelIntegrals(form, green_for(trial, form.k), trial.order, long)
    rule = _apart_rule(trial.order, short)
    x, y = panels_of(test), panels_of(trial)
    origin = y[0, 0]
    step = max(1, POINTS_AT_ONCE // (len(y) * short**2))
    nodes = trial.order + 1
    gathering = _on_panels(trial).gathering
    out = np.empty((len(x), nodes, trial.size), np.result_type(*form))

    def fill(start: int, stop: int) -> None:
        own = x[start:stop, None]
        parts = [
            integrals.by_rule(own[i : i + step] - origin, y - origin, rule) for i in range(0, len(own), step)
        ]
        local = np.concatenate(parts)
        s, t = np.nonzero(_within(own, y, FAR))
        local[s, t] = integrals.close(own[s, 0] - y[t, :1], y[t] - y[t, :1])
        summed = gathering @ local.transpose(1, 3, 0, 2).reshape(trial.dofs.size, -1)
        out[start:stop] = summed.T.reshape(len(own), nodes, -1)

    with serial_blas:
        in_parallel(fill, len(x), max(_LEAST_TASK_PANELS, step))
    matrix = _on_panels(test).gather(out)
    return np.ascontiguousarray(matrix.real) if is_real else matrix
