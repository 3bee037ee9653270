"""Choose the quadrature rules that an accuracy calls for.

The form of each error model is the classical one for Gauss rules; the factors in front are empirical.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compression.layout import Layout
from .rules import DEGREES, gauss, shape_table

# Elements are close when the centre distance, less the smaller radius, is under this many larger radii.
CLOSE = 1.4
# For integrals against a point source, pieces are bisected until it is this many radii from their centres.
POINT_SEPARATION = 2.0
# Pieces of two elements are bisected until their gap is at least this share of their longest edge.
_LEAST_CLEARANCE = 0.2

# The error from a singularity is _SINGULAR_ERROR / ellipse^degree, and an element reaches about
# _ELEMENT_REACH of the radius of its ball. From a wave it is (phase / _WAVE_SCALE)^degree / degree!.
_SINGULAR_ERROR, _ELEMENT_REACH, _WAVE_SCALE = 0.05, 0.8, 1.8

# Angular orders are rounded up to these few, so that many pairs share a rule and fill the lanes.
_ANGULAR_ORDERS = np.array([3, 4, 5, 6, 7, 8, 10, 13, 16, 22, 32, 48, 64, 128])
# The factor in front of the angular error, by the number of shared corners.
_ANGULAR_ERROR = np.array([1, 0.02, 0.3, 1.0])
# Caps on the cost of a Duffy rule: the points in each of its 2 to 6 regions, and the radial ones for waves.
_MOST_POINTS, _MOST_EXTRA_RADIAL = 25_000, 8
# The share of an element's phase that counts along a radial direction: for the points that are added to
# those of the shape functions, and for the least number in all, which decides on flat elements.
_RADIAL_PHASE_SHARES = 0.25, 0.5


class GaussRules(NamedTuple):
    """Gauss rules of rising degree, end to end, with the least separation and largest radius for each."""

    starts: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    table: np.ndarray
    separations: np.ndarray
    radii: np.ndarray


def _least_gap(exactness: int, error: float) -> float:
    """The distance, in element radii, from which a singularity costs a rule less than `error`.

    The error falls by the parameter of the Bernstein ellipse through the singularity with each degree.
    """
    ellipse = max(1.0, (_SINGULAR_ERROR / error) ** (1 / exactness))
    return _ELEMENT_REACH * ((ellipse + 1 / ellipse) / 2 - 1)


def _largest_phase(exactness: int, error: float) -> float:
    """The largest wavenumber times radius at which a wave costs a rule less than `error`."""
    even = exactness + exactness % 2  # Odd terms cancel between neighbours.
    return _WAVE_SCALE * (error * math.factorial(even)) ** (1 / even)


def gauss_rules(layout: Layout, k: complex, error: float, dtype: Any, closest: float = CLOSE) -> GaussRules:
    """The rules for the elements of `layout`, down to a separation of `closest`.

    The bend of a curved element takes up degrees as the phase of a wave does.
    """
    order, radius = layout.order, layout.elements.radii.max()
    rules, separations, radii = [], [], []
    for degree in (d for d in DEGREES if d >= min(2 * order, DEGREES[-1])):
        exactness = degree + 2 - order
        rules.append(gauss(2, degree))
        separations.append(1 + _least_gap(exactness, error))
        radii.append(
            (_largest_phase(exactness, error / (1 if order == 1 else 10)) - 2 * layout.bend)
            / max(abs(k), 1e-30)
        )
        if separations[-1] <= closest and radii[-1] >= radius:
            break
    points, weights = (np.concatenate(parts) for parts in zip(*rules, strict=True))
    starts = np.cumsum([0] + [len(rule[1]) for rule in rules])
    table = shape_table(order, points, dtype)
    return GaussRules(starts, points, weights.astype(dtype), table, np.array(separations), np.array(radii))


def piece_rules(rules: GaussRules, radii: np.ndarray) -> np.ndarray:
    """Which of `rules` serves the pieces of close elements that have these `radii`."""
    suits = (rules.separations <= CLOSE) | (np.arange(len(rules.radii)) == len(rules.radii) - 1)
    return np.clip(np.searchsorted(rules.radii, radii), suits.argmax(), len(rules.radii) - 1)


def piece_rule(rules: GaussRules, number: int) -> tuple[tuple[Any, ...], float]:
    """One of `rules` as `singular.fill_pairs` takes it, and the clearance that it needs."""
    own = slice(*rules.starts[number : number + 2])
    table, weights = rules.table[own], rules.weights[own]
    clearance = max(_LEAST_CLEARANCE, rules.separations[number] - 1)
    return (table, table, weights, weights, np.empty(0, np.int64)), clearance


def radial_orders(order: int, phases: np.ndarray, error: float) -> np.ndarray:
    """Points along a radial direction of a Duffy rule, where wavenumber times radius is `phases`."""
    limits = [_largest_phase(2 * extra + 2, error) for extra in range(_MOST_EXTRA_RADIAL)]
    extra, for_waves = (np.searchsorted(limits, share * phases) for share in _RADIAL_PHASE_SHARES)
    return np.maximum(order + 2 + (order > 1 and error < 1e-6) + extra, (3 + for_waves) * (extra > 0))


def angular_orders(shared: np.ndarray, gaps: np.ndarray, radials: np.ndarray, error: float) -> np.ndarray:
    """Points along the other directions, for pairs with these `gaps` (see `neighbours.classify`)."""
    needed = np.log(_ANGULAR_ERROR / error)[shared] / (2 * np.arcsinh(2 * gaps) + 1e-9)
    counts, radial = np.arange(4)[:, None], np.arange(1, radials.max(initial=0) + 1)
    affordable = np.maximum((_MOST_POINTS / radial**counts) ** (1 / (4 - counts)), radial + 4)
    least = radials - (radials > 4) - (radials > 6)
    wanted = np.maximum(np.minimum(needed, affordable[shared, radials - 1]), least)
    return _ANGULAR_ORDERS[np.minimum(np.searchsorted(_ANGULAR_ORDERS, wanted), len(_ANGULAR_ORDERS) - 1)]
