"""Each method on each experiment. The tables, the figures and the tests all call these."""

import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import baselines
import binn
import flower
import numpy as np
import sphere
import square
import star
from measure import error

import bnm_bempp as bnm

SEEDS = range(5)


class Case(NamedTuple):
    """A problem with its exact field and the points of measurement; in the plane, also its boundary."""

    name: str
    problem: bnm.Helmholtz | bnm.Laplace
    k: float
    exact: Callable
    points: np.ndarray
    boundary: Callable | None = None


def square_case(k):
    def boundary(t):
        return np.interp(4 * t, range(5), [0, 1, 1 + 1j, 1j, 0])

    return Case(f"square_{k}", square.problem(k), k, square.exact(k), square.POINTS, boundary)


def flower_case():
    return Case("flower", flower.PROBLEM, 0, flower.exact, flower.POINTS, flower.boundary)


def star_case(k):
    return Case(f"star_{k}", star.problem(k), k, star.exact(k), star.POINTS, star.boundary)


def sphere_case(k):
    return Case(f"sphere_{k}", sphere.problem(k), k, lambda points: sphere.exact(k, points), sphere.POINTS)


def neuron_field(case, **options):
    with warnings.catch_warnings():  # Too few neurons and a coarse mesh are the subject here.
        warnings.simplefilter("ignore", bnm.BnmWarning)
        return bnm.solve(case.problem, accuracy=None, **options).field(case.points, "scattered")


def bem_field(case, count=100):
    condition = case.problem.boundary
    given = {"values" if isinstance(condition, bnm.Dirichlet) else "flux": condition.value}
    return baselines.bem(case.boundary, count, case.k, case.problem.side, case.points, **given)


def binn_field(case, folder, steps=None):
    """With the paper's width and, by default, its steps. A training is kept in `folder` for the next run."""
    width, steps = (80, steps or 12_000) if case.k else (140, steps or 20_000)
    elements = baselines.Elements(case.boundary, 100, case.k, case.problem.side, curved=True)
    path = folder / f"binn_{case.name}_{steps}.npz"
    if not path.exists():
        started = time.process_time()
        flux, losses = binn.train(elements, case.exact, width, steps)
        np.savez(path, flux=flux, losses=losses, seconds=time.process_time() - started)
    with np.load(path) as trained:
        return elements.field(case.points, binn.given_values(elements, case.exact), trained["flux"])


def error_of(case, field):
    return error(field, case.exact(case.points))


def median_error(case, seeds=SEEDS, **options):
    return float(np.median([error_of(case, neuron_field(case, seed=seed, **options)) for seed in seeds]))


def full_error(case):
    """The error of the full Galerkin BEM on the same mesh."""
    return error_of(case, neuron_field(case, tol=1e-5))
