"""Incident fields: the region in which each source sounds, its images, and its integrals over a space."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from .._base.errors import BnmError, argument
from .._base.wording import place
from ..mesh.discretisation import Discretisation
from ..mesh.geometry import lagrange
from ..mesh.geometry.measures import lengths, plane_tolerance, side_lengths
from ..mesh.geometry.nearest import nearest_in_cells
from ..mesh.patches import named
from ..operators.form import Functional
from ..operators.potentials import moments
from ..operators.space import Space
from ..physics.problems import Problem
from ..physics.sources import (
    FEW_MONOPOLES,
    USUAL_ACCURACY,
    IncidentField,
    PlaneWave,
    PointSource,
    Source,
    distances_from,
    merged,
    singular_points,
    with_images,
)
from .boundary_data import Cases, Excitation, point_load
from .inclusions import Inclusion
from .regions import SURROUNDING
from .source_checks import check_function
from .source_quadrature import quadrature_for, traces
from .surface import Surface
from .wetting import surface_of

_NET_FLUX_ACCURACY = 1e-4
_NEAREST_CELLS = 4  # The cell that is nearest to a point nearly always has one of this many nearest centres.


def cases_by_region(
    problem: Problem, surface: Surface, inclusions: list[Inclusion], cases: Cases, k: complex
) -> dict[Inclusion | None, Cases]:
    """Each case's sources in each region, with their images. None is the surrounding fluid."""
    cases = [merged(case) for case in cases]
    sources = [source for case in cases for source in case]
    for source in sources:
        if isinstance(source, IncidentField):
            check_function(source, surface, k)
        elif isinstance(source, PlaneWave) and surface.sign < 0:
            raise BnmError(
                f"A plane wave cannot reach the inside of an enclosure; give a {argument('PointSource')} in "
                f"there, or a {argument('Velocity')} on a wall."
            )
    regions = iter(_regions_of_points(problem, surface, sources))
    placed = [[part for source in case for part in _parts(source, next(regions))] for case in cases]
    found: dict[Inclusion | None, Cases] = {}
    for body in (None, *inclusions):
        number = body.number if body else SURROUNDING
        own = [[source for source, region in case if region == number] for case in placed]
        found[body] = [with_images(case, surface.planes_of(number), body.k if body else k) for case in own]
    return found


def _parts(source: Source, regions: np.ndarray) -> list[tuple[Source, int]]:
    """A source with its region, given those of its points. An array of monopoles may have a part in each."""
    found = np.unique(regions).tolist() or [SURROUNDING]
    if len(found) == 1:
        return [(source, found[0])]
    if not isinstance(source, PointSource):
        middle = place(np.mean(source.singular_points(), axis=0))
        raise BnmError(
            f"The {source.noun} near {middle} reaches through the face of a {argument('Fluid')} or a "
            f"{argument('Screen')}; move all of it to one side."
        )
    _, positions, amplitudes = source.waves()
    return [(PointSource(positions[regions == own], amplitudes[regions == own]), own) for own in found]


def carried_along(excitation: Excitation, discretisation: Discretisation) -> Excitation:
    """Move the point sources that curving the user's mesh would bury. They keep their height over it."""
    if discretisation.is_given:
        return excitation

    def carried(source: Source) -> Source:
        if type(source) is not PointSource:  # Its subclasses are placed by the task that makes them.
            return source
        positions = source.singular_points().copy()
        for row in _may_be_buried(discretisation, positions):
            loads, foot = point_load(discretisation.given, positions[row])
            cell = abs(loads).sum(axis=1).argmax()
            bulge, shift = discretisation.displacements(cell, loads[cell])
            offset = positions[row] - foot
            if offset @ bulge > 0 and offset @ offset <= offset @ bulge:
                positions[row] += shift
        return PointSource(positions.reshape(np.shape(source.position)), source.amplitude)

    return replace(excitation, cases=[list(map(carried, merged(case))) for case in excitation.cases])


def _may_be_buried(discretisation: Discretisation, positions: np.ndarray) -> np.ndarray:
    """The rows of those `positions` that may be nearer to the user's mesh than its largest bulge."""
    if len(positions) <= FEW_MONOPOLES:
        return np.arange(len(positions))
    mesh = discretisation.given
    width = side_lengths(mesh.points, mesh.cells).max()
    gaps = lengths(positions - positions.clip(mesh.points.min(axis=0), mesh.points.max(axis=0)))
    rows = np.flatnonzero(gaps < width)
    rows = rows[distances_from(mesh.points, positions[rows], width) < width]
    if not len(rows):
        return rows
    from scipy.spatial import KDTree

    nodes = mesh.points[mesh.cells]
    count = min(_NEAREST_CELLS, len(nodes))
    nodes = nodes[KDTree(nodes.mean(axis=1)).query(positions[rows], count)[1].ravel()]
    points = positions[rows].repeat(count, axis=0)
    shapes = lagrange.shape_functions(mesh.order, nearest_in_cells(nodes, points))[0]
    distances = lengths(np.einsum("cn,cnd->cd", shapes, nodes) - points).reshape(-1, count).min(axis=1)
    return rows[distances < 2 * discretisation.bulges.max()]


def source_regions(problem: Problem, surface: Surface, sources: Sequence[Source]) -> np.ndarray:
    """The region of each of the sources' `singular_points`, or a refusal if one is in no fluid."""
    return np.concatenate(_regions_of_points(problem, surface, sources))


def _regions_of_points(problem: Problem, surface: Surface, sources: Sequence[Source]) -> list[np.ndarray]:
    positions = singular_points(sources, surface.mesh.dim)
    if not len(positions):
        return [np.empty(0, np.int64)] * len(sources)
    ends = np.cumsum([len(source.singular_points()) for source in sources])
    # A sweep asks for the same points at every frequency.
    last: list[Any] = surface.field_space.cached("located sources", lambda: [(None, None)])
    known_positions, regions = last[0]
    if np.array_equal(positions, known_positions):
        return np.split(regions, ends[:-1])

    def subject(row: int) -> str:
        source = sources[int(np.searchsorted(ends, row, "right"))]
        noun = f"{source.noun}'s point" if len(source.outline()) else "point source"
        return f"The {noun} at {place(positions[row])}"

    location = surface.partition.locate(positions)
    heights = surface.partition.heights(positions)
    for row in np.flatnonzero(location.share != 1).tolist():
        if location.share[row] > 0:
            _refuse(problem, subject(row), positions[row], "on the boundary")
        if heights[row] < 0:
            _refuse(problem, subject(row), positions[row], f"behind the plane {surface.planes}")
        _refuse_in_solid(problem, subject(row), positions[row])
    for plane, own_heights in zip(surface.planes, surface.partition.plane_heights(positions).T, strict=True):
        in_plane = np.flatnonzero(own_heights == 0)
        just_behind = positions[in_plane]
        just_behind[:, plane.axis] -= 2 * plane_tolerance(surface.mesh.points)
        for row in in_plane[surface.partition.locate(just_behind).share > 0]:
            _refuse(problem, subject(row), positions[row], "on the boundary of a recess, just in its mouth")
    last[0] = positions, location.region
    return np.split(location.region, ends[:-1])


def _refuse_in_solid(problem: Problem, subject: str, position: np.ndarray) -> NoReturn:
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
        _refuse(problem, subject, position, "inside the body", hint)
    if is_enclosed:
        raise BnmError(
            f"{subject} is in a cavity within walls that have a thickness, and "
            f"an interior problem takes those walls for the fluid; give {cure}, which solves cavities too."
        )
    _refuse(problem, subject, position, "outside the enclosure")


def _refuse(problem: Problem, subject: str, position: np.ndarray, where: str, hint: str = "") -> NoReturn:
    mesh = problem.mesh
    distances = np.linalg.norm(mesh.points[mesh.cells].mean(axis=1) - position, axis=1)
    beside = f", by {named(mesh, distances == distances.min())}" if mesh.patches else ""
    raise BnmError(
        f"{subject} is {where}{beside}; move it into the fluid, and check that "
        f"its position is in metres.{hint}"
    )


def _loads_by_quadrature(
    space: Space, functional: Functional, sources: Sequence[Source], k: complex, accuracy: float
) -> np.ndarray:
    local = np.zeros(space.dofs.shape, complex)
    rules = quadrature_for(space, sources, k, accuracy)
    # A small body's net flux is the share (kL)^2 of its flux. Only that needs more than the usual accuracy.
    of_sums = max(accuracy, min(USUAL_ACCURACY, _NET_FLUX_ACCURACY * (abs(k) * space.extent) ** 2))
    for rule, values in traces(sources, rules, k, of_sums, bool(functional[1])):
        tested = functional[0] * values[..., 0]
        if functional[1]:
            tested += functional[1] * np.einsum("pqd,pqd->pq", values[..., 1:], rule.normals)
        np.add.at(local, rule.cells, ((tested * rule.weights)[:, None] @ rule.shapes)[:, 0])
    return space.gather(local)


def incident_loads(
    space: Space, functional: Functional, cases: Cases, k: complex, accuracy: float
) -> np.ndarray:
    """The integrals of the basis times `functional` of each case's incident field: (size, cases)."""
    loads = np.zeros((space.size, len(cases)), complex if k else float)
    simple = []
    for case, sources in enumerate(cases):
        others = []
        for source in sources:
            if (waves := source.waves()) is None or len(waves.vectors) > FEW_MONOPOLES:
                others.append(source)
            else:
                simple.append((case, waves))
        if others:
            loads[:, case] = _loads_by_quadrature(space, functional, others, k, accuracy)
    # The compiled kernels take all plane waves at once, and all single monopoles at once.
    for is_plane in (True, False):
        if chosen := [(case, waves) for case, waves in simple if waves.is_plane == is_plane]:
            case_index = np.concatenate([np.full(len(waves.vectors), case) for case, waves in chosen])
            vectors = np.vstack([waves.vectors for _, waves in chosen])
            amplitudes = np.concatenate([waves.amplitudes for _, waves in chosen])
            mix = sparse.csr_array(
                (amplitudes, (case_index, np.arange(len(vectors)))), (len(cases), len(vectors))
            )
            loads += (mix @ moments(space, functional, vectors, k, accuracy, is_plane)).T
    return loads
