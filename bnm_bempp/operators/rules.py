"""Quadrature rules, and the choice of rule that an accuracy calls for.

Gauss rules serve elements that are apart, and Duffy (Sauter-Schwab) rules those that touch. Both come from
bempp-cl's tables. The error models have the classical form for Gauss rules, with empirical factors in front.
"""

import importlib
import importlib.util
import math
import sys
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..mesh.geometry import lagrange
from .kernels.triangles import fill_table

# The degrees of bempp-cl's triangle rules that have positive weights and all points inside.
DEGREES = (2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 17, 19)
ADJACENCY = {1: "vertex_adjacent", 2: "edge_adjacent", 3: "coincident"}  # By the number of shared corners.
_DUFFY_REGIONS = {1: 2, 2: 5, 3: 6}

# The separation of two elements is the distance of their centres, less the smaller radius, over the larger
# radius. Elements are close if it is under this.
CLOSE = 1.4
# For integrals against a point source, pieces are bisected until it is this many radii from their centres.
POINT_SEPARATION = 2.0
# Pieces of two elements are bisected until their gap is at least this share of their longest edge.
_LEAST_CLEARANCE = 0.2

_SINGULAR_ERROR = 0.05  # A singularity causes an error of this / ellipse^degree.
_ELEMENT_REACH = 0.8  # An element reaches about this share of the radius of its ball.
_WAVE_SCALE = 1.8  # A wave causes an error of (phase / this)^degree / degree!.
_HIGH_ORDER_MARGIN = 10  # Above order 1, the error from a wave is kept this many times smaller.
_PAIRED_MARGIN = 3  # The same for Galerkin entries.

# Angular orders are rounded up to these few, so that many pairs share a rule and fill the lanes.
_ANGULAR_ORDERS = np.array([3, 4, 5, 6, 7, 8, 10, 13, 16, 22, 32, 48, 64, 128])
# The factor in front of the angular error, by the number of shared corners.
_ANGULAR_ERROR = np.array([1, 0.02, 0.3, 1.0])
_MOST_POINTS = 25_000  # A cap on the points in each of the 2 to 6 regions of a Duffy rule.
_MOST_EXTRA_RADIAL = 10  # A cap on the radial points that are added for waves.
_RADIAL_PHASE_SHARE = 0.8  # Of an element's phase, which counts along a radial direction.


@cache
def bempp_rules(name: str) -> Any:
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
def segment_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss-Legendre rule with `count` points on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def _vanishing_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Radau's rule on [0, 1] without its point at 0. It has one degree more than Gauss's, if f(0) = 0."""
    legendre = np.polynomial.Legendre.basis
    points = np.sort((legendre(count) + legendre(count + 1)).roots().real)[1:]
    weights = (1 - points) / ((count + 1) * legendre(count)(points)) ** 2
    return (points + 1) / 2, weights / 2


@cache
def gauss(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (Q, dimension) and weights of a rule on the reference element, exact to at least `degree`."""
    if dimension == 1:
        points, weights = segment_rule(degree // 2 + 1)
        return points[:, None], weights
    available = next((each for each in DEGREES if each >= degree), DEGREES[-1])
    points, weights = bempp_rules("triangle_gauss").rule(available)
    return np.ascontiguousarray(points.T), weights


def duffy(
    shared: int, radial: int | None, angular: int, is_half: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """bempp-cl's rule for elements that share corners: test points, trial points and weights.

    Of the rule's four directions, the first `shared` are radial and smooth; only the others depend on the
    shape of the elements. Its maps are multilinear and its Jacobians are monomials, so the two-point rule
    determines them. They are sampled here with a separate number of points for each kind of direction.
    If `radial` is None, all directions have `angular` points, which is bempp-cl's rule of that order.
    Otherwise the first direction uses that the Jacobian vanishes there faster than any kernel grows.

    The regions of an element with itself come in pairs, with test and trial points exchanged. `is_half` takes
    one of each.
    """
    test, trial, weights = bempp_rules("duffy_galerkin").rule(2, ADJACENCY[shared])
    known = bempp_rules("gauss").rule(2)[0]
    maps = np.vstack([test, trial]).reshape(4, 2, 2, 2, 2, -1)
    log_weights = np.log(16 * weights).reshape(1, 2, 2, 2, 2, -1)
    if is_half:
        maps, log_weights = maps[..., ::2], log_weights[..., ::2]
    for axis, direction in enumerate((1, 0, 3, 2), start=1):  # The order of bempp-cl's loops.
        count = angular if direction >= shared or radial is None else radial
        x, w = _vanishing_rule(count) if direction == 0 and radial else segment_rule(count)
        shape = [-1 if i == axis else 1 for i in range(6)]
        linear = ((x - known[0]) / (known[1] - known[0])).reshape(shape)
        power = (np.log(x / known[0]) / np.log(known[1] / known[0])).reshape(shape)
        maps = maps.take([0], axis) + linear * np.diff(maps, axis=axis)
        log_jacobians = log_weights.take([0], axis) + power * np.diff(log_weights, axis=axis)
        log_weights = log_jacobians + np.log(w).reshape(shape)
    return maps[:2].reshape(2, -1).T, maps[2:].reshape(2, -1).T, np.exp(log_weights).ravel()


def duffy_size(shared: int, radial: int, angular: int) -> int:
    """The pairs of points in a whole `duffy` rule."""
    return _DUFFY_REGIONS[shared] * radial**shared * angular ** (4 - shared)


def shape_table(order: int, points: np.ndarray, dtype: Any) -> np.ndarray:
    """The shape functions and their two derivatives at `points`: (points, 3, nodes)."""
    table = np.empty((len(points), 3, lagrange.node_count(2, order)))
    fill_table(lagrange.lattice(2, order), np.ascontiguousarray(points), table)
    return table.astype(dtype, copy=False)


class PairRule(NamedTuple):
    """A rule for a pair of triangles. Test point p meets the trial points `starts[p]:starts[p + 1]`.

    If `starts` is empty, the rule is a product, and every test point meets every trial point.
    """

    test_table: np.ndarray
    trial_table: np.ndarray
    test_weights: np.ndarray
    trial_weights: np.ndarray
    starts: np.ndarray


@lru_cache(maxsize=32)
def touching_rule(
    order: int, shared: int, radial: int | None, angular: int, dtype: Any, is_half: bool = False
) -> PairRule:
    """A Duffy rule, with its pairs of points grouped by test point so that they share that point's work."""
    test, trial, weights = duffy(shared, radial, angular, is_half)
    keys = np.round(test, 13) @ [1, 1j]
    grouped = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[grouped], prepend=-1))
    return PairRule(
        test_table=shape_table(order, test[grouped[firsts]], dtype),
        trial_table=shape_table(order, trial[grouped], dtype),
        test_weights=np.ones(len(firsts), dtype),
        trial_weights=weights[grouped].astype(dtype),
        starts=np.append(firsts, len(keys)),
    )


class GaussRules(NamedTuple):
    """Gauss rules of rising degree, end to end. Rule i has the points `starts[i]:starts[i + 1]`."""

    starts: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    table: np.ndarray  # The `shape_table` at the points.
    separations: np.ndarray  # The least separation at which each rule is accurate enough.
    radii: np.ndarray  # The largest element on which each rule resolves the wave.


def _least_gap(exactness: int, error: float) -> float:
    """The distance, in element radii, from which a singularity causes less than `error`.

    With each degree, the error falls by the parameter of the Bernstein ellipse through the singularity.
    """
    ellipse = max(1.0, (_SINGULAR_ERROR / error) ** (1 / exactness))
    return _ELEMENT_REACH * ((ellipse + 1 / ellipse) / 2 - 1)


def _largest_phase(exactness: int, error: float) -> float:
    """The largest wavenumber times radius at which a wave causes less than `error`."""
    even = exactness + exactness % 2  # Odd terms cancel between neighbours.
    return _WAVE_SCALE * (error * math.factorial(even)) ** (1 / even)


def gauss_rules(
    order: int,
    radius: float,
    bend: float,
    k: complex,
    error: float,
    dtype: Any,
    closest: float,
    is_paired: bool = False,
) -> GaussRules:
    """The rules for elements of `order` up to `radius`, down to a separation of `closest`.

    The normal of a curved element turns by `bend` radians, which uses up degrees as a wave's phase does.
    `is_paired` says that the rules serve for Galerkin entries, whose second integral averages the errors.
    """
    margin, turn = (_PAIRED_MARGIN, bend) if is_paired else (_HIGH_ORDER_MARGIN, 2 * bend)
    wave_error = error if order == 1 else error / margin
    rules, separations, radii = [], [], []
    for degree in DEGREES:
        if degree < min(2 * order, DEGREES[-1]):
            continue
        exactness = degree + 2 - order
        rules.append(gauss(2, degree))
        separations.append(1 + _least_gap(exactness, error))
        phase = _largest_phase(exactness, wave_error) - turn
        radii.append(phase / max(abs(k), 1e-30))
        if separations[-1] <= closest and radii[-1] >= radius:
            break
    points = np.concatenate([rule[0] for rule in rules])
    weights = np.concatenate([rule[1] for rule in rules]).astype(dtype)
    starts = np.cumsum([0] + [len(rule[1]) for rule in rules])
    table = shape_table(order, points, dtype)
    return GaussRules(starts, points, weights, table, np.array(separations), np.array(radii))


def fixed_rule(order: int, degree: int, dtype: Any) -> GaussRules:
    """bempp-cl's triangle rule of `degree`, for every element of `order` at any distance."""
    points, weights = bempp_rules("triangle_gauss").rule(degree)
    points = np.ascontiguousarray(points.T)
    table = shape_table(order, points, dtype)
    starts = np.array([0, len(weights)])
    return GaussRules(starts, points, weights.astype(dtype), table, np.zeros(1), np.full(1, np.inf))


def piece_rule_numbers(rules: GaussRules, radii: np.ndarray) -> np.ndarray:
    """Which of `rules` serves the pieces of close elements that have these `radii`."""
    suits = rules.separations <= CLOSE
    suits[-1] = True
    return np.clip(np.searchsorted(rules.radii, radii), suits.argmax(), len(rules.radii) - 1)


def piece_rule(rules: GaussRules, number: int) -> tuple[PairRule, float]:
    """The product of one of `rules` with itself, and the gap that it needs over a piece's longest edge."""
    own = slice(*rules.starts[number : number + 2])
    table, weights = rules.table[own], rules.weights[own]
    clearance = max(_LEAST_CLEARANCE, rules.separations[number] - 1)
    return PairRule(table, table, weights, weights, np.empty(0, np.int64)), clearance


def radial_orders(order: int, phases: np.ndarray, error: float) -> np.ndarray:
    """The points along a radial direction of a Duffy rule, where wavenumber times radius is `phases`."""
    limits = [_largest_phase(2 * extra + 2, error) for extra in range(_MOST_EXTRA_RADIAL)]
    # On flat elements and without waves, the integrand is a polynomial there, which order + 1 points hold.
    for_shapes = order + 2 if order > 1 and error < 1e-5 else order + 1
    return for_shapes + np.searchsorted(limits, _RADIAL_PHASE_SHARE * phases)


def angular_orders(
    shared: np.ndarray, gaps: np.ndarray, radials: np.ndarray, error: float, order: int = 1
) -> np.ndarray:
    """The points along the other directions of a Duffy rule, for pairs with the `gaps` of `classify`."""
    needed = np.log(_ANGULAR_ERROR / error)[shared] / (2 * np.arcsinh(2 * gaps) + 1e-9)
    # The most that fit in `_MOST_POINTS`, as a table by shared corners and radial order.
    corners = np.arange(4)[:, None]
    radial = np.arange(1, radials.max(initial=0) + 1)
    affordable = np.maximum((_MOST_POINTS / radial**corners) ** (1 / (4 - corners)), radial + 4)
    # The shape functions and the waves need points too. Three hold quadratic functions to about 1e-3.
    least = np.maximum(radials - 1 - (radials > 6), 4 if order == 2 and error < 1e-3 else order + 1)
    wanted = np.maximum(np.minimum(needed, affordable[shared, radials - 1]), least)
    return _ANGULAR_ORDERS[np.minimum(np.searchsorted(_ANGULAR_ORDERS, wanted), len(_ANGULAR_ORDERS) - 1)]
