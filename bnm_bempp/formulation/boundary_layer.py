"""The flux that the viscous and thermal boundary layers on a rigid wall give the fluid beyond them.

A layer of the thickness delta holds back the flow along the wall, as if it had the complex thickness
l = (1 + i) delta / 2 and stood still. Where that flow converges, the layer displaces fluid. With the wall's
curvature tensor C, which is positive on a concave wall, and half its trace H, the flux into the fluid is

    q = div (l_v (1 + l_v (C - H)) grad p) - (gamma - 1) k^2 l_t (1 - l_t H) p.

Without C and H this is the condition of Berggren, Bernland and Noreland (2018). They come from the next term
of the same expansion, without which the losses in a tube of the radius a are too high by delta / 2a.

The first term is integrated by parts along the wall, so no flow of the layer leaves it at its border. Its L2
projection onto the space of the flux takes a solve with the mass matrix, and so is no sparse matrix.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.errors import BnmError, argument
from .._base.wording import place
from ..mesh.geometry import lagrange
from ..mesh.geometry.measures import area_vectors, lengths, plane_tolerance, unit
from ..mesh.mesh import Mesh
from ..mesh.patches import named
from ..operators.algebra import Matrix, Operator, Product
from ..operators.rules import gauss
from ..operators.space import Space, mass, on_cells, touched
from .surface import Kind, Surface

# A gap must be this many layers wide. The losses in a slit or a tube are then within 2% of the exact ones.
FEWEST_LAYERS = 6.0
# Walls that meet at a smaller angle, in radians, count as parallel. Others may be a wedge that opens out.
_PARALLEL = np.radians(5)


class _Geometry(NamedTuple):
    """The integrals on each cell of a wall. None of them depends on the frequency."""

    stiffness: np.ndarray  # (cells, nodes, nodes): of grad v . grad u.
    bent_stiffness: np.ndarray  # The same for grad v . (C - H) grad u.
    mean_curvature: np.ndarray  # (cells,) H.
    curvature: np.ndarray  # (cells,) the norm of C.


def _geometry(space: Space) -> _Geometry:
    reference, _ = gauss(space.dim - 1, space.product_degree)
    weights = space.rule_weights()
    slopes = lagrange.shape_functions(space.order, reference)[1:]
    tangents = np.einsum("rqn,cnd->cqrd", slopes, space.points[space.cells], optimize=True)
    duals = np.linalg.solve(tangents @ tangents.mT, tangents)
    gradients = slopes.transpose(1, 2, 0) @ duals  # (cells, points, nodes, d)

    # Flat cells show their curvature only in the normals that they share with their neighbours.
    normals = space.frames(lagrange.nodes(space.dim - 1, space.order))[1]
    if space.order == 1:
        normals = space.normals[space.dofs]
    mean_gradients = np.einsum("cq,cqnd->cnd", weights / weights.sum(axis=1, keepdims=True), gradients)
    turning = mean_gradients.mT @ normals
    curvature = -(turning + turning.mT) / 2
    mean_curvature = np.trace(curvature, axis1=1, axis2=2) / 2

    weighted = weights[:, :, None, None] * gradients
    stiffness = np.einsum("cqmd,cqnd->cmn", weighted, gradients, optimize=True)
    bent = np.einsum("cqmd,cqnd->cmn", weighted, gradients @ curvature[:, None], optimize=True)
    bent -= mean_curvature[:, None, None] * stiffness
    return _Geometry(stiffness, bent, mean_curvature, np.linalg.norm(curvature, axis=(1, 2)))


def _walls(surface: Surface, cells: np.ndarray) -> tuple[Space, _Geometry]:
    space = on_cells(surface.flux_space, cells)
    return space, space.cached("boundary layer", lambda: _geometry(space))


def _curved_thickness(thickness: np.ndarray, geometry: _Geometry) -> np.ndarray:
    """l in the terms of the curvature, which stop growing on a fillet or a wire that is hardly thicker."""
    return (1 + 1j) / 2 * thickness / np.maximum(1, FEWEST_LAYERS / 2 * thickness * geometry.curvature)


def heat_factors(surface: Surface, viscous: np.ndarray, thermal: np.ndarray) -> np.ndarray:
    """1 - l_t H on each cell, given the thicknesses (cells,) of both layers. Other walls have zeros."""
    cells = viscous > 0
    geometry = _walls(surface, cells)[1]
    factors = np.ones(len(cells), complex)
    factors[cells] -= _curved_thickness(thermal[cells], geometry) * geometry.mean_curvature
    return factors


def friction_loads(surface: Surface, viscous: np.ndarray) -> np.ndarray:
    """(cells with a layer, nodes, nodes): the integrals of the viscous flux for each of a cell's fields."""
    cells = viscous > 0
    geometry = _walls(surface, cells)[1]
    thickness = (1 + 1j) / 2 * viscous[cells, None, None]
    curved = _curved_thickness(viscous[cells], geometry)[:, None, None]
    return -thickness * (geometry.stiffness + curved * geometry.bent_stiffness)


class InverseMass(Operator):
    """The inverse of a space's mass matrix, by its sparse factors."""

    def __init__(self, space: Space) -> None:
        from scipy.sparse.linalg import splu

        self.shape = space.size, space.size
        self.dtype = np.dtype(float)
        self.lumped = sparse.diags_array(1 / space.weights)
        options = {"SymmetricMode": True}
        self._factors = splu(mass(space, space).tocsc(), "MMD_AT_PLUS_A", 0, options=options)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        if not np.iscomplexobj(columns):
            return self._factors.solve(columns.astype(float))
        parts = self._factors.solve(np.ascontiguousarray(columns, complex).view(float))
        return np.ascontiguousarray(parts).view(complex)


class Friction(NamedTuple):
    """The viscous part of a flux: `spread @ inverse_mass @ loads`, times a field's coefficients."""

    spread: sparse.csr_array  # From the functions on the walls with a layer to those of the flux.
    inverse_mass: InverseMass
    loads: sparse.csr_array

    @property
    def operator(self) -> Operator:
        return Product(Matrix(self.spread), self.inverse_mass, Matrix(self.loads))

    @property
    def lumped(self) -> sparse.csr_array:
        """A sparse matrix that resembles it."""
        return sparse.csr_array(self.spread @ self.inverse_mass.lumped @ self.loads)


def friction_of(surface: Surface, viscous: np.ndarray) -> Friction:
    """From the surface's field to its flux, for viscous layers of these thicknesses (cells,)."""
    cells = viscous > 0
    space = _walls(surface, cells)[0]
    rows, columns = np.broadcast_arrays(space.dofs[:, :, None], surface.dofs[cells, None])
    entries = friction_loads(surface, viscous).ravel(), (rows.ravel(), columns.ravel())
    every = sparse.eye_array(surface.flux_space.size, format="csr")
    return Friction(
        spread=every[:, np.flatnonzero(touched(surface.flux_space, cells))],
        inverse_mass=space.cached("inverse mass", lambda: InverseMass(space)),
        loads=sparse.csr_array(entries, (space.size, surface.field_space.size)),
    )


class _Gaps(NamedTuple):
    """What a ray from the middle of each of some cells meets first, along the normal into the fluid."""

    cells: np.ndarray
    starts: np.ndarray
    normals: np.ndarray
    widths: np.ndarray
    opposite_normals: np.ndarray  # Of the wall that is met, turned towards the ray's start.


def _gaps(surface: Surface, cells: np.ndarray, reach: float) -> _Gaps:
    """The gaps of the masked `cells` that are narrower than `reach`. Cells count as flat."""
    from scipy.spatial import KDTree

    points = surface.mesh.points
    corners = points[surface.mesh.cells[:, : surface.mesh.dim]]
    centres = corners.mean(axis=1)
    normals = unit(area_vectors(points, surface.mesh.cells)) * surface.signs[:, None]
    walls = np.flatnonzero(~surface.has(Kind.FLUID, Kind.DRY))
    radii = lengths(corners[walls] - centres[walls, None]).max(axis=1)
    near = KDTree(centres[cells]).query_ball_point(centres[walls], radii + reach)
    own = np.flatnonzero(cells)[np.fromiter(chain.from_iterable(near), np.int64)]
    other = walls.repeat([len(found) for found in near])

    # A ray has few walls that cross it steeply, and lie ahead of it.
    cosines = np.einsum("pd,pd->p", normals[own], normals[other])
    offsets = np.einsum("pd,pd->p", centres[other] - centres[own], normals[other])
    is_steep = abs(cosines) > np.sin(_PARALLEL)
    widths = offsets / np.where(is_steep, cosines, np.inf)
    pairs = np.flatnonzero((widths > plane_tolerance(points)) & (widths < reach))
    hits = centres[own[pairs]] + widths[pairs, None] * normals[own[pairs]]
    met = corners[other[pairs]]
    local = ((hits - met[:, 0])[:, None] @ np.linalg.pinv(met[:, 1:] - met[:, :1]))[:, 0]
    pairs = pairs[np.minimum(local.min(axis=1), 1 - local.sum(axis=1)) > -np.sqrt(np.finfo(float).eps)]

    pairs = pairs[np.argsort(widths[pairs])]
    pairs = pairs[np.unique(own[pairs], return_index=True)[1]]
    facing = -np.sign(cosines[pairs, None]) * normals[other[pairs]]
    return _Gaps(own[pairs], centres[own[pairs]], normals[own[pairs]], widths[pairs], facing)


def check_gaps(mesh: Mesh, surface: Surface, thickness: np.ndarray, frequency: float) -> None:
    """Refuse walls that leave no room for their layers, of the `thickness` (cells,). `mesh` is the user's.

    The tip of a wedge is narrow too, but holds hardly any fluid. It passes if the wedge opens out far enough
    for a ball as wide as the least gap, which touches both its walls.
    """
    cells = (thickness > 0) & surface.is_own
    reach = 2.0 ** np.ceil(np.log2(FEWEST_LAYERS * thickness.max()))  # It serves two octaves of a band.
    gaps = surface.field_space.cached(("gaps", cells.tobytes(), reach), lambda: _gaps(surface, cells, reach))
    least = FEWEST_LAYERS * thickness[gaps.cells]
    is_narrow = gaps.widths < least

    cosines = np.einsum("pd,pd->p", gaps.normals, gaps.opposite_normals)
    is_wedge = is_narrow & (cosines > -np.cos(_PARALLEL))
    if is_wedge.any():
        # The centre lies at the height of the radius over both walls, in the plane of their two normals.
        both = np.stack([gaps.normals, gaps.opposite_normals], axis=1)[is_wedge]
        heights = np.column_stack([least / 2, least / 2 + gaps.widths * cosines])[is_wedge]
        centres = gaps.starts[is_wedge] + (np.linalg.pinv(both) @ heights[:, :, None])[:, :, 0]
        regions = surface.partition.locate(surface.planes.folded(centres)).region
        is_narrow[is_wedge] = regions != surface.front[gaps.cells[is_wedge]]
    if not is_narrow.any():
        return
    worst = np.where(is_narrow, gaps.widths / least, np.inf).argmin()
    width = gaps.widths[worst]
    face = np.arange(len(mesh.cells)) == surface.face[gaps.cells[worst]]
    patch = f", on {named(mesh, face)}," if mesh.patches else ""
    raise BnmError(
        f"The gap at {place(gaps.starts[worst])}{patch} is {width * 1e3:.3g} mm wide, and at {frequency:g} "
        f"Hz a {argument('BoundaryLayer')} needs {least[worst] * 1e3:.3g} mm, which is {FEWEST_LAYERS:g} "
        f"layers; stay above {frequency * (least[worst] / width) ** 2:.3g} Hz, fill the gap with a "
        f"{argument('Fluid')} of its complex density and sound speed, or make its walls {argument('Rigid')}."
    )
