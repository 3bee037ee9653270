"""Solutions that are sums of neurons alone: the solver's least-squares problem without Krylov vectors.

The published method fits one layer of global neurons. Growth adds neurons of the hierarchy until they meet a
tolerance. The error of either is measured against the solution with Krylov vectors, called the reference.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._base.errors import argument
from .._base.resources import interruptible, require_memory, threaded_blas
from ..operators.algebra import times
from . import constants
from .currents import LoopsAndStars
from .features import Network, network_neurons
from .hierarchy import NeuronBasis
from .preconditioners import Multilevel
from .solver import Report, Solver
from .system import Result, RightHandSide, System, column_norms

_BYTES_PER_ENTRY = 6 * np.dtype(complex).itemsize  # A fit holds up to six copies of its matrix.


class Collocation(NamedTuple):
    """The equation at points, in place of the mesh's Galerkin rows."""

    matrix: np.ndarray  # (points, unknowns)
    right: np.ndarray  # (points, columns)


def _multilevel(solver: Solver) -> Multilevel:
    assert isinstance(solver.preconditioner, Multilevel)
    return solver.preconditioner


def _basis(solver: Solver) -> NeuronBasis:
    assert isinstance(solver.preconditioner, Multilevel | LoopsAndStars)
    return solver.preconditioner.basis


def _shortest_solution(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The least-squares solution of the least norm, by pivoted QR. Directions under rounding are left out."""
    with threaded_blas():
        return interruptible(
            lambda: linalg.lstsq(matrix, right, cond=1e-13, lapack_driver="gelsy", check_finite=False)[0]
        )


def _l2_rows(solver: Solver) -> Callable[[np.ndarray], np.ndarray]:
    """The map R for which the Euclidean norm of R r is the L2 norm of a weighted residual r.

    R'R is the inverse of the mass matrix, once the fields' rows are scaled alike. The lumped norm is an
    equivalent one, but at high orders the errors of a fit in it do not cancel away from the boundary.

    The residual of an electric field equation hardly shows the loops of a current, so its R is the
    preconditioner.
    """
    if isinstance(solver.preconditioner, LoopsAndStars):
        return solver.preconditioner.apply
    mass = sparse.block_diag([field.unit_mass() for field in solver.system.fields], "csc")
    factors = sparse.linalg.splu(mass, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    # In the factors' order the mass matrix is U' D^-1 U, with D the diagonal of U. So R = D^-1/2 U mass^-1.
    upper = sparse.csr_array(sparse.diags_array(factors.U.diagonal() ** -0.5) @ factors.U)
    order = np.argsort(factors.perm_c)
    scales = _multilevel(solver).row_scales()

    def apply(residual: np.ndarray) -> np.ndarray:
        if residual.dtype.kind == "c":
            return apply(residual.real) + 1j * apply(residual.imag)
        return upper @ factors.solve(residual * scales)[order]

    return apply


def _fit(
    system: System, neurons: np.ndarray, right: RightHandSide, rows: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The sums P b of `neurons` P that minimise the norm of `rows(A P b - right)`, as weighted values."""
    matrix = rows(system.apply(neurons))
    return times(neurons, _shortest_solution(matrix, rows(right.columns / system.sqrt_weights)))


def _measured(system: System, reference: Result, weighted: np.ndarray, neurons: int) -> Result:
    """The result whose values are `weighted`. Its error is its distance from `reference`, plus that one's."""
    values = weighted / system.sqrt_weights
    missing = reference.values - values
    distances = system.norms(missing * system.sqrt_weights) / system.sqrt_areas / reference.sizes
    estimates = (constants.MARGIN * distances + _uncertainties(system, reference)).max(axis=0)
    estimates[np.isnan(estimates)] = np.inf
    samples = reference.error_samples
    return replace(
        reference,
        values=values,
        estimates=estimates,
        error_samples=None if samples is None else np.concatenate([missing[None], samples]),
        history=[(neurons, float(estimates.max()))],
    )


def _uncertainties(system: System, reference: Result) -> np.ndarray:
    """The relative error of each field of `reference`: (fields, columns). Any field may hold all of it."""
    norms = reference.sizes * system.sqrt_areas
    return reference.estimates * norms.min(axis=0) / norms


def fit_network(
    solver: Solver, right: RightHandSide, network: Network, rows: str | Collocation = "auto"
) -> Result:
    """The published method: fit `network` by collocation, on the "neurons", or else on the mesh's rows."""
    system = solver.system
    require_memory(
        _BYTES_PER_ENTRY * system.size * network.count,
        f"A layer of {network.count:,} neurons",
        f"use fewer, or only {argument('tol')}",
    )
    l2_rows = _l2_rows(solver)

    def fitted(share: float) -> np.ndarray:
        neurons = network_neurons(system, network, share)
        if isinstance(rows, Collocation):
            return times(
                neurons, _shortest_solution(rows.matrix @ (neurons / system.sqrt_weights), rows.right)
            )
        if rows == "neurons":
            scales = _multilevel(solver).row_scales()
            return _fit(system, neurons, right, lambda residual: times(neurons.T, residual * scales))
        return _fit(system, neurons, right, l2_rows)

    def residual_norm(weighted: np.ndarray) -> float:
        return float(np.linalg.norm(l2_rows(system.apply(weighted) - right.columns / system.sqrt_weights)))

    shares = constants.PUBLISHED_BANDWIDTHS if network.spread is None else (1.0,)
    best = min(map(fitted, shares), key=residual_norm)
    # The fit may be far better than any tolerance, so the reference is as accurate as the operator allows.
    reference = solver.solve(right, system.accuracy)
    basis = _basis(solver)
    result = _measured(system, reference, best, network.count)
    return replace(result, patches=basis.smallest_patches(basis.levels == 0))


def _grown(
    system: System, shares: np.ndarray, active: np.ndarray, allowed: np.ndarray, max_neurons: int
) -> np.ndarray:
    """`active` with the neurons that hold most of the reference, until the rest holds at most `allowed`.

    `shares` (neurons, columns) are the moduli of the reference's coefficients, and `allowed` (fields,
    columns) are norms. Both are relative to the size of each field.
    """
    squares = shares**2
    worth = squares.mean(axis=1) + squares.max(axis=1) / 10  # The second term serves an unusual column.
    wanted = np.zeros_like(active)
    for rows, own_allowed in zip(system.slices, allowed, strict=True):
        idle = rows.start + np.flatnonzero(~active[rows])
        idle = idle[np.argsort(worth[idle], kind="stable")]
        wanted[idle] = (np.cumsum(squares[idle], axis=0) > own_allowed**2).any(axis=1)
    candidates = np.flatnonzero(wanted)
    best_first = candidates[np.argsort(-worth[candidates], kind="stable")]
    grown = active.copy()
    grown[best_first[: max_neurons - np.count_nonzero(active)]] = True
    return grown


def _solve_on(
    solver: Solver, right: RightHandSide, coefficients: np.ndarray, active: np.ndarray, tol: float, rows: str
) -> np.ndarray:
    """The solution on the `active` neurons, as weighted values. `coefficients` are the reference's."""
    system = solver.system
    basis = _basis(solver)
    if rows == "nodes":
        chosen = np.flatnonzero(active)
        require_memory(
            _BYTES_PER_ENTRY * system.size * len(chosen),
            f"Node rows for {len(chosen):,} neurons",
            "use " + argument("rows", '"auto"'),
        )
        units = np.zeros((system.size, len(chosen)))
        units[chosen, np.arange(len(chosen))] = 1
        return _fit(system, basis.synthesise(units), right, _l2_rows(solver))
    nearest = basis.synthesise(coefficients * active[:, None])
    # For many columns, the nearest sum to the reference is far cheaper than Galerkin's solution.
    if active.all() or (rows == "auto" and coefficients.shape[1] > constants.MANY_COLUMNS):
        return nearest
    # Local neurons end abruptly, where a current leaves a charge. Galerkin's method would shun them for that.
    if isinstance(solver.preconditioner, LoopsAndStars):
        return nearest
    restricted = Solver(system, _multilevel(solver).restricted_to(active))
    values = restricted.solve(replace(right, start=nearest / system.sqrt_weights), tol).values
    return basis.synthesise(basis.analyse(values * system.sqrt_weights) * active[:, None])


def grow(
    solver: Solver,
    right: RightHandSide,
    tol: float,
    rows: str = "auto",
    max_neurons: int | None = None,
    report: Report | None = None,
) -> Result:
    """Add neurons to the global ones until their sum meets `tol`, or there are `max_neurons`."""
    system = solver.system
    max_neurons = min(max_neurons or system.size, system.size)
    reference = solver.solve(right, tol / 2)  # This leaves most of the tolerance to the neurons.
    basis = _basis(solver)
    weighted = reference.values * system.sqrt_weights
    coefficients = basis.analyse(weighted)
    sizes = reference.sizes * system.sqrt_areas
    shares = abs(coefficients) / np.repeat(sizes, [len(field.weights) for field in system.fields], axis=0)

    # The neurons may err by what the reference leaves of `tol`. If that is nothing, more accuracy cannot meet
    # it, and they are only made small beside the reference's own error.
    uncertainties = _uncertainties(system, reference)
    least = np.minimum(constants.ITERATION_SHARE * uncertainties, tol)
    budget = np.maximum(tol - uncertainties, least) / constants.MARGIN
    allowed = budget / constants.GALERKIN_LOSS  # For the norm of the coefficients that are left out.

    active = np.zeros(system.size, bool)
    active[np.flatnonzero(basis.levels == 0)[:max_neurons]] = True
    history: list[tuple[int, float]] = []
    while True:
        found = _solve_on(solver, right, coefficients, active, tol, rows)
        result = _measured(system, reference, found, int(np.count_nonzero(active)))
        history += result.history
        if report is not None:
            report(*history[-1])
        excess = (system.norms(weighted - found) / sizes / budget).max(axis=0)
        if result.neurons >= max_neurons or not (excess > 1).any():
            return replace(result, history=history, patches=basis.smallest_patches(active))

        grown = _grown(system, shares, active, allowed, max_neurons)
        if np.array_equal(grown, active):
            # The loss was larger than expected. A field may suffer from what another lacks, so all leave out
            # less; but at most ten times less, so that one poor round does not bring in every neuron.
            left_out = np.array([column_norms(shares[own][~active[own]]) for own in system.slices])
            tighter = left_out / np.minimum(constants.MARGIN * excess, 10)
            allowed = np.where(excess > 1, np.minimum(allowed, tighter), allowed)
            grown = _grown(system, shares, active, allowed, max_neurons)
        if np.array_equal(grown, active) or len(history) >= constants.MOST_CYCLES:
            grown[np.flatnonzero(~grown)[: max_neurons - np.count_nonzero(grown)]] = True
        active = grown
