"""The unknowns of bempp-cl's vector spaces, as the neurons see them."""

from typing import Any

import numpy as np
from scipy import sparse

from ..neurons.currents import CurrentField
from ..neurons.system import Field
from ..operators.sampled.basis import EDGES, Basis, edge_lengths

_DUAL_EDGE = 2  # The shape of a barycentric triangle whose edge joins its cell's centre to an edge's middle.
_ROUNDING = 1e-9  # A sum that is relatively smaller is zero.


def _pattern(matrix: Any) -> sparse.csr_array:
    """Ones in the place of the entries."""
    return sparse.csr_array(matrix != 0, dtype=float)


def _paths(basis: Basis) -> sparse.csr_array:
    """(unknowns, points): each function's flux at the end of the path that it crosses, negated at the start.

    That path is an edge of the grid for RWG, and joins the centres of two cells for BC.
    """
    cells = basis.space.cells
    fluxes = edge_lengths(basis.corners)
    if basis.is_barycentric:
        fluxes[:, np.arange(3) != _DUAL_EDGE] = 0
    shapes = np.arange(cells.size).repeat(2)
    ends = sparse.csr_array(
        ((fluxes[:, :, None] * [-1, 1]).ravel(), (shapes, cells[:, EDGES].ravel())),
        (cells.size, len(basis.space.points)),
    )
    paths = sparse.csr_array(basis.matrix.T @ ends / 2)  # Both sides of the path have counted.
    paths.data[
        abs(paths.data) <= _ROUNDING * abs(paths).max(axis=1).toarray().ravel().repeat(np.diff(paths.indptr))
    ] = 0
    paths.eliminate_zeros()
    return paths


def current_field(basis: Basis, mass: sparse.csr_array) -> CurrentField:
    """The field of the currents `basis`, whose Gram matrix is `mass`."""
    points = basis.space.points
    areas = basis.supports(1).T @ basis.areas
    densities, charges = basis.charges
    paths = _paths(basis)
    # The flux of a current n x H across a path is the integral of H along it.
    incidence = paths.power(-1)

    # A unit flux across all paths that end at a point runs round it, unless the point is on a rim.
    leaks = abs(charges @ incidence).sum(axis=0)
    is_closed = leaks < _ROUNDING * (abs(charges) @ abs(incidence)).sum(axis=0)
    loops = sparse.csr_array(incidence[:, np.flatnonzero(is_closed)])

    around, between = _pattern(loops), _pattern(charges)
    supports = _pattern(basis.supports(basis.pieces))
    return CurrentField(
        positions=basis.centres(points),
        weights=mass.diagonal(),
        graph=sparse.csr_array(supports.T @ supports),
        mass=lambda: mass,
        directions=incidence @ points,
        loops=loops,
        stream_field=Field(points[is_closed], around.T @ areas, sparse.csr_array(around.T @ around)),
        charges=charges,
        charge_field=Field(
            densities.centres(points),
            densities.supports(1).T @ basis.areas,
            sparse.csr_array(between @ between.T),
        ),
    )
