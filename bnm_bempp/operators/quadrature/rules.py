"""bempp-cl's quadrature rules, and which of them an accuracy calls for."""

import importlib
import importlib.util
import math
import sys
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...mesh.geometry import lagrange
from ..kernels.triangles import fill_table

if TYPE_CHECKING:
    from ..compression.layout import Layout

# The degrees of bempp-cl's triangle rules that have positive weights and all points inside.
_DEGREES = (2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 17, 19)
_ADJACENCY = {1: "vertex_adjacent", 2: "edge_adjacent", 3: "coincident"}
_ANGULAR_ORDERS = np.array([3, 4, 5, 6, 7, 8, 10, 13, 16, 22, 32, 48, 64, 128])

# Elements are close when the centre distance, less the smaller radius, is under this many larger radii.
CLOSE = 1.4


@cache
def _bempp(name: str) -> Any:
    """A module of `bempp_cl.api.integration`, without importing `bempp_cl.api`, which is slow and prints."""
    alias = f"{__package__}._bempp_integration"
    package = importlib.util.find_spec("bempp_cl")
    assert package is not None and package.origin is not None
    file = Path(package.origin).parent / "api" / "integration" / "__init__.py"
    spec = importlib.util.spec_from_file_location(alias, file)
    if spec is None or not file.is_file():
        return importlib.import_module(f"bempp_cl.api.integration.{name}")
    sys.modules.setdefault(alias, importlib.util.module_from_spec(spec))
    return importlib.import_module(f"{alias}.{name}")


@cache
def _segment_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def gauss(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (Q, dimension) and weights of a rule on the reference element, exact to at least `degree`."""
    if dimension == 1:
        points, weights = _segment_rule(degree // 2 + 1)
        return points[:, None], weights
    points, weights = _bempp("triangle_gauss").rule(next((d for d in _DEGREES if d >= degree), _DEGREES[-1]))
    return np.ascontiguousarray(points.T), weights


def duffy(shared: int, radial: int, angular: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """bempp-cl's rule for elements that share corners: test points, trial points and weights.

    Of the rule's four directions, the first `shared` are radial and smooth; only the others feel the shape
    of the elements. Its maps are multilinear and its Jacobians are monomials, so the two-point rule
    determines them, and they are sampled here with a number of points for each kind of direction.
    """
    test, trial, weights = _bempp("duffy_galerkin").rule(2, _ADJACENCY[shared])
    known = _bempp("gauss").rule(2)[0]
    maps = np.vstack([test, trial]).reshape(4, 2, 2, 2, 2, -1)
    logs = np.log(16 * weights).reshape(1, 2, 2, 2, 2, -1)
    for axis, direction in enumerate((1, 0, 3, 2), start=1):  # The order of bempp-cl's loops.
        x, w = _segment_rule(radial - (direction > 0 and radial > 5) if direction < shared else angular)
        shape = [-1 if i == axis else 1 for i in range(6)]
        linear = ((x - known[0]) / (known[1] - known[0])).reshape(shape)
        power = (np.log(x / known[0]) / np.log(known[1] / known[0])).reshape(shape)
        maps = maps.take([0], axis) + linear * np.diff(maps, axis=axis)
        logs = logs.take([0], axis) + power * np.diff(logs, axis=axis) + np.log(w).reshape(shape)
    return maps[:2].reshape(2, -1).T, maps[2:].reshape(2, -1).T, np.exp(logs).ravel()


def _table(order: int, points: np.ndarray, dtype: Any) -> np.ndarray:
    table = np.empty((len(points), 3, lagrange.node_count(2, order)))
    fill_table(lagrange.lattice(2, order), np.ascontiguousarray(points), table)
    return table.astype(dtype, copy=False)


class Ladder(NamedTuple):
    """Gauss rules of rising degree, end to end, with the least separation and largest radius for each."""

    starts: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    table: np.ndarray
    separations: np.ndarray
    radii: np.ndarray


def _gap(exactness: int, error: float) -> float:
    """The distance, in element radii, from which a singularity costs a rule less than `error`.

    The error falls by the parameter of the Bernstein ellipse through the singularity with each degree.
    """
    ellipse = max(1.0, (0.05 / error) ** (1 / exactness))
    return 0.8 * ((ellipse + 1 / ellipse) / 2 - 1)


def _phase(exactness: int, error: float) -> float:
    """The largest wavenumber times radius at which a wave costs a rule less than `error`."""
    even = exactness + exactness % 2  # Odd terms cancel between neighbours.
    return 1.8 * (error * math.factorial(even)) ** (1 / even)


def ladder(layout: "Layout", k: complex, error: float, dtype: Any, closest: float = CLOSE) -> Ladder:
    """The rules for the elements of `layout`, down to a separation of `closest`.

    The bend of a curved element takes up degrees as the phase of a wave does.
    """
    order, radius = layout.order, layout.elements.radii.max()
    rules, separations, radii = [], [], []
    for degree in (d for d in _DEGREES if d >= min(2 * order, _DEGREES[-1])):
        exactness = degree + 2 - order
        rules.append(gauss(2, degree))
        separations.append(1 + _gap(exactness, error))
        radii.append(
            (_phase(exactness, error / (1 if order == 1 else 10)) - 2 * layout.bend) / max(abs(k), 1e-30)
        )
        if separations[-1] <= closest and radii[-1] >= radius:
            break
    points, weights = (np.concatenate(parts) for parts in zip(*rules, strict=True))
    starts = np.cumsum([0] + [len(rule[1]) for rule in rules])
    table = _table(order, points, dtype)
    return Ladder(starts, points, weights.astype(dtype), table, np.array(separations), np.array(radii))


def piece_rule(rules: Ladder) -> tuple[tuple[Any, ...], float]:
    """The last rule of a ladder as `singular.fill_pairs` takes it, and the clearance that it needs."""
    table, weights = rules.table[rules.starts[-2] :], rules.weights[rules.starts[-2] :]
    return (table, table, weights, weights, np.empty(0, np.int64)), max(0.2, rules.separations[-1] - 1)


def radial_order(order: int, phase: float, error: float) -> int:
    """Points along a radial direction of a Duffy rule, where wavenumber times radius is `phase`."""
    extra = 0
    while extra < 8 and _phase(2 * extra + 2, error) < 0.25 * phase:
        extra += 1
    return order + 2 + extra + (order > 1 and error < 1e-6)


def angular_orders(shared: np.ndarray, openness: np.ndarray, radial: int, error: float) -> np.ndarray:
    """Points along the other directions, for each pair. No rule takes much over 100,000 points in all."""
    needed = np.log(np.array([1, 0.02, 0.3, 1.0]) / error)[shared] / (2 * np.arcsinh(2 * openness) + 1e-9)
    counts = np.arange(4)
    affordable = np.maximum((25_000 / float(radial) ** counts) ** (1 / (4 - counts)), radial + 4)[shared]
    wanted = np.maximum(np.minimum(needed, affordable), radial - (radial > 4) - (radial > 6))
    return _ANGULAR_ORDERS[np.minimum(np.searchsorted(_ANGULAR_ORDERS, wanted), len(_ANGULAR_ORDERS) - 1)]


@lru_cache(maxsize=32)
def touching_rule(order: int, shared: int, radial: int, angular: int, dtype: Any) -> tuple[Any, ...]:
    """A Duffy rule as `singular.fill_pairs` takes it, in groups that share a test point and its work."""
    test, trial, weights = duffy(shared, radial, angular)
    keys = np.round(test, 13) @ [1, 1j]
    grouped = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[grouped], prepend=-1))
    tables = _table(order, test[grouped[firsts]], dtype), _table(order, trial[grouped], dtype)
    return *tables, np.ones(len(firsts), dtype), weights[grouped].astype(dtype), np.append(firsts, len(keys))
