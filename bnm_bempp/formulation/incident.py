"""Incident fields: the region in which each source sounds, its images, and its integrals over a space."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
from scipy import sparse

from .._base.errors import BnmError, argument
from .._base.wording import place
from ..mesh.discretisation import Discretisation
from ..mesh.geometry import lagrange
from ..mesh.geometry.measures import plane_tolerance
from ..mesh.patches import named
from ..operators.form import Functional
from ..operators.potentials import moments
from ..operators.rules import gauss
from ..operators.space import Space
from ..physics.problems import Problem
from ..physics.sources import PointSource, Source, singular_points, with_images
from .boundary_data import Cases, Excitation, point_load
from .inclusions import Inclusion
from .regions import SURROUNDING
from .surface import Surface
from .wetting import surface_of

# A Gauss rule of this degree is good to about 1e-8 on a piece that is `_CLEARANCE` widths from a singularity.
_DEGREE = 13
_CLEARANCE = 1.5
_MOST_HALVINGS = 40  # After these, a piece of a cell is as small as rounding.


def cases_by_region(
    problem: Problem, surface: Surface, inclusions: list[Inclusion], cases: Cases, k: complex
) -> dict[Inclusion | None, Cases]:
    """Each case's sources in each region, with their images. None is the surrounding fluid."""
    regions = iter(source_regions(problem, surface, [source for case in cases for source in case]).tolist())
    placed = [[(source, next(regions)) for source in case] for case in cases]
    found: dict[Inclusion | None, Cases] = {}
    for body in (None, *inclusions):
        number = body.number if body else SURROUNDING
        own = [[source for source, region in case if region == number] for case in placed]
        found[body] = [with_images(case, surface.planes_of(number), body.k if body else k) for case in own]
    return found


def carried_along(excitation: Excitation, discretisation: Discretisation) -> Excitation:
    """Move the point sources that curving the user's mesh would bury. They keep their height over it."""
    if discretisation.is_given:
        return excitation

    def carried(source: Source) -> Source:
        if type(source) is not PointSource:  # Its subclasses are placed by the task that makes them.
            return source
        position = np.array(source.position)
        loads, foot = point_load(discretisation.given, position)
        cell = abs(loads).sum(axis=1).argmax()
        bulge, shift = discretisation.displacements(cell, loads[cell])
        offset = position - foot
        is_buried = offset @ bulge > 0 and offset @ offset <= offset @ bulge
        return PointSource(position + shift, source.amplitude) if is_buried else source

    return replace(excitation, cases=[[carried(source) for source in case] for case in excitation.cases])


def source_regions(problem: Problem, surface: Surface, sources: Sequence[Source]) -> np.ndarray:
    """The region of each source, or a refusal if one is in no fluid. Plane waves are in `SURROUNDING`."""
    regions = np.full(len(sources), SURROUNDING)
    positions = singular_points(sources, surface.mesh.dim)
    if not len(positions):
        return regions
    location = surface.partition.locate(positions)
    heights = surface.partition.heights(positions)
    for index in np.flatnonzero(location.share != 1):
        if location.share[index] > 0:
            _refuse(problem, positions[index], "on the boundary")
        if heights[index] < 0:
            _refuse(problem, positions[index], f"behind the plane {surface.planes}")
        _refuse_in_solid(problem, positions[index])
    for plane, own_heights in zip(surface.planes, surface.partition.plane_heights(positions).T, strict=True):
        in_plane = positions[own_heights == 0]
        just_behind = in_plane.copy()
        just_behind[:, plane.axis] -= 2 * plane_tolerance(surface.mesh.points)
        if (in_mouth := surface.partition.locate(just_behind).share > 0).any():
            _refuse(problem, in_plane[in_mouth][0], "on the boundary of a recess, just in its mouth")
    source_index = np.repeat(np.arange(len(sources)), [len(source.singular_points()) for source in sources])
    regions[source_index] = location.region
    if (apart := regions[source_index] != location.region).any():
        _refuse(problem, positions[apart][0], "in another region than the rest of its source")
    return regions


def _refuse_in_solid(problem: Problem, position: np.ndarray) -> NoReturn:
    """The cure may be the problem's other `side`, if the source is then in a closed space of fluid."""
    other_side = "exterior" if problem.side == "interior" else "interior"
    cure = argument("side", f'"{other_side}"')
    try:
        share, region = surface_of(replace(problem, side=other_side)).partition.locate(position[None])
        is_enclosed = share[0] == 1 and (other_side == "interior" or region[0] != SURROUNDING)
    except BnmError:
        is_enclosed = False
    if problem.side == "exterior":
        hint = f" For the sound inside the mesh, give {cure}." if is_enclosed else ""
        _refuse(problem, position, "inside the body", hint)
    if is_enclosed:
        raise BnmError(
            f"The point source at {place(position)} is in a cavity within walls that have a thickness, and "
            f"an interior problem takes those walls for the fluid; give {cure}, which solves cavities too."
        )
    _refuse(problem, position, "outside the enclosure")


def _refuse(problem: Problem, position: np.ndarray, where: str, hint: str = "") -> NoReturn:
    mesh = problem.mesh
    distances = np.linalg.norm(mesh.points[mesh.cells].mean(axis=1) - position, axis=1)
    beside = f", by {named(mesh, distances == distances.min())}" if mesh.patches else ""
    raise BnmError(
        f"The point source at {place(position)} is {where}{beside}; move it into the fluid, and check that "
        f"its position is in metres.{hint}"
    )


def incident_loads(
    space: Space, functional: Functional, cases: Cases, k: complex, accuracy: float
) -> np.ndarray:
    """The integrals of the basis times `functional` of each case's incident field: (size, cases)."""
    loads = np.zeros((space.size, len(cases)), complex if k else float)
    elementary = []
    for case, sources in enumerate(cases):
        for source in sources:
            if (wave := source.elementary()) is None:
                loads[:, case] += _loads_by_quadrature(space, functional, source, k)
            else:
                elementary.append((case, wave))
    # The compiled kernels take all plane waves at once, and all monopoles at once.
    for is_plane in (True, False):
        if chosen := [(case, wave) for case, wave in elementary if wave.is_plane == is_plane]:
            case_index, waves = zip(*chosen, strict=True)
            vectors = np.array([wave.vector for wave in waves])
            amplitudes = [complex(wave.amplitude) for wave in waves]
            mix = sparse.csr_array(
                (amplitudes, (case_index, np.arange(len(waves)))), (len(cases), len(waves))
            )
            loads += (mix @ moments(space, functional, vectors, k, accuracy, is_plane)).T
    return loads


def _loads_by_quadrature(space: Space, functional: Functional, source: Source, k: complex) -> np.ndarray:
    """The loads of any source, from its field and its gradient."""
    dim = space.dim
    cells, pieces = _clear_pieces(space, singular_points([source], dim))
    reference, weights = gauss(dim - 1, _DEGREE)
    edges = pieces[:, 1:] - pieces[:, :1]
    in_cells = (pieces[:, :1] + reference @ edges).reshape(-1, dim - 1)
    shapes = lagrange.shape_functions(space.order, in_cells).reshape(dim, len(cells), len(weights), -1)
    points, *tangents = shapes @ space.points[space.cells[cells]]
    area_normals = np.cross(*tangents) if dim == 3 else tangents[0][..., ::-1] * [1, -1]
    values = functional[0] * source.field(points, k) * np.linalg.norm(area_normals, axis=2)
    if functional[1]:
        fluxes = (source.gradient(points, k) * area_normals).sum(axis=2)
        values = values + functional[1] * space.signs[cells, None] * fluxes
    weighted = values * weights * abs(np.linalg.det(edges))[:, None]
    local = np.zeros(space.dofs.shape, complex)
    np.add.at(local, cells, np.einsum("pq,pqn->pn", weighted, shapes[0]))
    return space.gather(local)


def _clear_pieces(space: Space, singularities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bisect the cells until no piece is near a singularity. Returns their cells and reference corners."""
    dim = space.dim
    cells = np.arange(len(space.cells))
    pieces = np.tile(lagrange.nodes(dim - 1, 1), (len(cells), 1, 1))
    clear_cells = []
    clear_pieces = []
    for _ in range(_MOST_HALVINGS):
        shapes = lagrange.shape_functions(space.order, pieces.reshape(-1, dim - 1))[0]
        corners = shapes.reshape(len(cells), dim, -1) @ space.points[space.cells[cells]]
        distances = np.linalg.norm(corners.mean(axis=1)[:, None] - singularities, axis=2)
        widths = np.linalg.norm(np.ptp(corners, axis=1), axis=1)
        near = distances.min(axis=1, initial=np.inf) < _CLEARANCE * widths
        clear_cells.append(cells[~near])
        clear_pieces.append(pieces[~near])
        if not near.any():
            return np.concatenate(clear_cells), np.concatenate(clear_pieces)
        cells = np.tile(cells[near], 2)
        pieces = _halves(pieces[near], corners[near])
    raise BnmError(f"A source lies on the boundary, at {place(corners[near][0, 0])}; move it into the fluid.")


def _halves(pieces: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Cut `pieces`, which are reference corners, across the longest edge between their `corners` in space."""
    rows = np.arange(len(pieces))
    start = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2).argmax(axis=1)
    end = (start + 1) % pieces.shape[1]
    halves = np.array([pieces, pieces])
    halves[0, rows, start] = halves[1, rows, end] = (pieces[rows, start] + pieces[rows, end]) / 2
    return np.concatenate(halves)
