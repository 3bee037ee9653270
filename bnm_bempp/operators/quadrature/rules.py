"""Gauss rules, and Duffy (Sauter-Schwab) rules for elements that touch, from bempp-cl's tables."""

import importlib
import importlib.util
import sys
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...mesh.geometry import lagrange
from ..kernels.triangles import fill_table

# The degrees of bempp-cl's triangle rules that have positive weights and all points inside.
DEGREES = (2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 17, 19)
_ADJACENCY = {1: "vertex_adjacent", 2: "edge_adjacent", 3: "coincident"}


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
    points, weights = _bempp("triangle_gauss").rule(next((d for d in DEGREES if d >= degree), DEGREES[-1]))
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


def shape_table(order: int, points: np.ndarray, dtype: Any) -> np.ndarray:
    """The shape functions and their two derivatives at `points`: (points, 3, nodes)."""
    table = np.empty((len(points), 3, lagrange.node_count(2, order)))
    fill_table(lagrange.lattice(2, order), np.ascontiguousarray(points), table)
    return table.astype(dtype, copy=False)


@lru_cache(maxsize=32)
def touching_rule(order: int, shared: int, radial: int, angular: int, dtype: Any) -> tuple[Any, ...]:
    """A Duffy rule as `singular.fill_pairs` takes it, in groups that share a test point and its work."""
    test, trial, weights = duffy(shared, radial, angular)
    keys = np.round(test, 13) @ [1, 1j]
    grouped = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[grouped], prepend=-1))
    tables = shape_table(order, test[grouped[firsts]], dtype), shape_table(order, trial[grouped], dtype)
    return *tables, np.ones(len(firsts), dtype), weights[grouped].astype(dtype), np.append(firsts, len(keys))
