"""Incident fields, integrated against the functions of a space."""

import numpy as np
from scipy import sparse

from ..._base.errors import BnmError
from ..._base.wording import place
from ...mesh.geometry import lagrange
from ...operators.form import Functional
from ...operators.potentials import moments
from ...operators.quadrature.rules import gauss
from ...operators.space import Space
from ...physics.sources import Source, singular_points
from ..boundary_data import Cases
from ..boundary_data import Excitation as Excitation  # FORWARD

# A Gauss rule of this degree is good to about 1e-8 on a piece that is `_CLEARANCE` widths from a singularity.
_DEGREE, _CLEARANCE = 13, 1.5
_DEEPEST = 40  # Halvings of a cell, after which a piece is as small as rounding.


def _halves(pieces: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Cut each piece (pieces, corners, reference coordinates) across its longest edge in space."""
    rows = np.arange(len(pieces))
    first = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2).argmax(axis=1)
    second = (first + 1) % pieces.shape[1]
    one, other = pieces.copy(), pieces.copy()
    one[rows, first] = other[rows, second] = (pieces[rows, first] + pieces[rows, second]) / 2
    return np.concatenate([one, other])


def _pieces(space: Space, spots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Parts of cells that are clear of the singular `spots`: each one's cell, and its reference corners."""
    dim, cells = space.dim, np.arange(len(space.cells))
    pieces = np.tile(lagrange.nodes(dim - 1, 1), (len(cells), 1, 1))
    found = []
    for _ in range(_DEEPEST):
        shapes = lagrange.shape_functions(space.order, pieces.reshape(-1, dim - 1))[0]
        corners = shapes.reshape(len(cells), dim, -1) @ space.points[space.cells[cells]]
        gaps = np.linalg.norm(corners.mean(axis=1)[:, None] - spots, axis=2).min(axis=1, initial=np.inf)
        near = gaps < _CLEARANCE * np.linalg.norm(np.ptp(corners, axis=1), axis=1)
        found.append((cells[~near], pieces[~near]))
        if not near.any():
            return np.concatenate([part[0] for part in found]), np.concatenate([part[1] for part in found])
        cells, pieces = np.tile(cells[near], 2), _halves(pieces[near], corners[near])
    raise BnmError(f"A source lies on the boundary, at {place(corners[near][0, 0])}; move it into the fluid.")


def _by_quadrature(space: Space, functional: Functional, source: Source, k: complex) -> np.ndarray:
    """The loads of any source, from its field and gradient."""
    dim = space.dim
    cells, pieces = _pieces(space, singular_points([source], dim))
    (reference, weights), edges = gauss(dim - 1, _DEGREE), pieces[:, 1:] - pieces[:, :1]
    table = lagrange.shape_functions(space.order, (pieces[:, :1] + reference @ edges).reshape(-1, dim - 1))
    table = table.reshape(dim, len(cells), len(weights), -1)
    points, *tangents = table @ space.points[space.cells[cells]]
    normals = np.cross(*tangents) if dim == 3 else tangents[0][..., ::-1] * [1, -1]  # Times the Jacobian.
    values = functional[0] * source.field(points, k) * np.linalg.norm(normals, axis=2)
    if functional[1]:
        slopes = (source.gradient(points, k) * normals).sum(axis=2)
        values = values + functional[1] * space.signs[cells, None] * slopes
    local = np.zeros(space.dofs.shape, complex)
    weighted = values * weights * abs(np.linalg.det(edges))[:, None]
    np.add.at(local, cells, np.einsum("pq,pqn->pn", weighted, table[0]))
    return space.gather(local)


def incident_loads(
    space: Space, functional: Functional, cases: Cases, k: complex, accuracy: float
) -> np.ndarray:
    """The integrals of the basis times `functional` of each case's incident field: (size, cases)."""
    loads, known = np.zeros((space.size, len(cases)), complex if k else float), []
    for case, sources in enumerate(cases):
        for source in sources:
            if (wave := source.elementary()) is None:
                loads[:, case] += _by_quadrature(space, functional, source, k)
            else:
                known.append((case, wave))
    for plane in (True, False):
        if found := [(case, wave) for case, wave in known if wave.is_plane == plane]:
            owners, waves = zip(*found, strict=True)
            rows = moments(space, functional, np.array([wave.vector for wave in waves]), k, accuracy, plane)
            entries = [complex(wave.amplitude) for wave in waves], (owners, np.arange(len(waves)))
            loads += (sparse.csr_array(entries, (len(cases), len(waves))) @ rows).T
    return loads
