"""Whether integrals of the flux over an interface between fluids are known, beside its sharp edges.

The flux there is an unknown that grows as r^(s - 1). If the faces turn by the angle t, and the densities
differ by the share c of their sum, 1 - s is about c t / (pi + t): a third at most for a right angle. Fields
converge as the square of the flux's error. So a mesh that gives them to 1% may miss a tenth of the flux
through a face, and a third of the integral of its square, which converges only as the cube root of the cells'
width. What is missing is a share of what the cells along the edge hold, in proportion to (1 - s)^2.
"""

import numpy as np

from ..._base.errors import BnmError, argument
from ...formulation.regions import NOWHERE
from ...formulation.representation import Representation
from ...mesh.geometry import lagrange
from ...mesh.geometry.measures import lengths
from ...operators.space import Space, creased_space, on_cells
from ..options import DEFAULT_ACCURACY
from ..record import SolutionData, record_of

# Those shares over (1 - s)^2. They are fitted to polygons of the orders 1 to 3, against graded meshes.
_OF_SQUARE = 5.0
_OF_NET = 2.0
_IN_THE_WIDER_WEDGE = 0.2  # The factor on the second, if the heavier fluid lies outside the bend.
_CANCELLED = 0.1  # A net flux under this share of its modulus's integral is measured against that share.


def _mean_normals(space: Space, cells: np.ndarray) -> np.ndarray:
    """At each point, the mean normal of the smooth faces of the masked `cells` there; else a unit vector."""
    sums = np.zeros(space.points.shape)
    counts = np.zeros(len(sums))
    if cells.any():
        faces = creased_space(on_cells(space, cells), np.zeros(cells.sum(), np.int64))
        points = faces.cells.ravel()[np.unique(faces.dofs, return_index=True)[1]]
        np.add.at(sums, points, faces.normals)
        np.add.at(counts, points, 1)
    sums[counts == 0, 0] = 1
    return sums / np.maximum(counts, 1)[:, None]


def _strengths(mean_normals: np.ndarray) -> np.ndarray:
    """t / (pi + t) for two faces with this mean normal."""
    turns = 2 * np.arccos(np.minimum(lengths(mean_normals), 1))
    return turns / (np.pi + turns)


def _contrasts(solved: Representation, cells: np.ndarray) -> np.ndarray:
    """c on the numbered cells of interfaces. It is positive if the fluid behind is the heavier."""
    if solved.body_densities is None:  # A file of version 1 does not hold them.
        return np.zeros(len(cells))
    densities = abs(np.append(solved.body_densities, 1.0))
    behind = densities[solved.body[cells]]
    in_front = densities[solved.partition.front[cells]]
    return (behind - in_front) / (behind + in_front)


def check_edges(solution: SolutionData, cells: np.ndarray | slice, of_square: bool) -> None:
    """Refuse the integral of the flux over the numbered `cells`, or that `of_square`, if it is not known.

    The `solution` must be on the mesh on which it was solved.
    """
    record = record_of(solution)
    solved = record.representation
    is_interface = solved.body >= 0
    asked = np.arange(len(solution.mesh.cells))[cells]
    own = asked[is_interface[asked]]
    if not len(own):
        return
    space = solved.partition.space
    points = space.cells[own]
    contrasts = _contrasts(solved, own)[:, None]
    normals = _mean_normals(space, is_interface)[points]
    at_bends = abs(contrasts) * _strengths(normals)
    # An interface that ends where the walls turn, as a lid on a recess does, is singular unless it is heavy.
    is_wall = ~is_interface & (solved.partition.front != NOWHERE)
    at_rims = _strengths(_mean_normals(space, is_wall)[points]) * np.sqrt((1 - contrasts) / 2)

    rule = space.sample()
    flux = record.cell_flux @ rule.shapes.T
    weights = rule.weights[: len(flux)]
    if of_square:
        contents = (weights * abs(flux) ** 2).sum(axis=1)
        shares = _OF_SQUARE * np.maximum(at_bends, at_rims) ** 2
        size = contents[asked].sum()
    else:
        # The two faces at a bend miss opposite fluxes, so only the bends at the border of the cells count.
        is_other = is_interface & ~np.isin(np.arange(len(is_interface)), asked)
        is_other[len(flux) :] = False
        is_border = np.isin(points, space.cells[is_other])
        nodes = space.points[points]
        is_convex = ((nodes - nodes.mean(axis=1, keepdims=True)) * normals).sum(axis=2) > 0
        factors = np.where(is_convex == (contrasts > 0), 1, _IN_THE_WIDER_WEDGE)
        contents = (weights * abs(flux)).sum(axis=1)
        shares = _OF_NET * factors * is_border * at_bends**2
        size = max(abs((weights * flux)[asked].sum()), _CANCELLED * contents[asked].sum())

    # A cell lies along an edge if all nodes of one of its sides do.
    is_on_side = lagrange.lattice(space.dim - 1, space.order).T == 0
    missing = contents[own] @ np.max([shares[:, side].min(axis=1) for side in is_on_side], axis=0)
    allowed = max(DEFAULT_ACCURACY, solution.total_error)
    if missing > allowed * size:
        quantity = "impedance of" if of_square else "flux through"
        raise BnmError(
            f"The {quantity} these faces of a {argument('Fluid')} may be {missing / size:.0%} off, since the "
            "flux is infinite at their sharp edges; round those, or mesh them with far smaller cells. The "
            "field and the power are not affected."
        )
