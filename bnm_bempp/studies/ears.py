"""The ears of a head, and their responses at one frequency.

By reciprocity, the pressure at an ear from a source at x equals the pressure at x from a source at the ear.
So each ear sounds in turn, and one solve gives its response to every source position. An ear that is a point
sounds as a point source. One that is a patch sounds with a uniform flux, which gives its mean pressure.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import point_rows
from .._base.errors import BnmError, argument, collected_warnings
from .._base.wording import place
from ..formulation.boundary_data import Excitation, patch_load, point_load
from ..formulation.incident import source_regions
from ..formulation.regions import SURROUNDING
from ..formulation.representation import fields_at
from ..formulation.traces import representation_of
from ..formulation.wetting import surface_of
from ..mesh.discretisation import Discretisation
from ..mesh.geometry.measures import area_vectors, lengths
from ..mesh.mesh import Mesh, original_of, rebuilt, recipe_of, trusted_mesh
from ..mesh.patches import patch_cells
from ..physics.conditions import Condition, Neumann, Relation, Rigid, values_of
from ..physics.identity import Identified, Identity
from ..physics.problems import Helmholtz, at_frequency, conditions_of, medium_at
from ..physics.sources import PointSource, incident_field
from ..solver.accuracy import Level, Read
from ..solver.cases import Solved
from ..solver.estimates.indicator import StandIn
from ..solver.estimates.listeners import Reading, spread_directions
from ..solver.estimates.refinement import as_given
from ..solver.field_error import error_samples
from ..solver.options import Options
from ..solver.progress import Progress
from ..solver.tolerance import field_accuracy
from ..storage.lists import load_points
from ..storage.run_folder import EARS
from .ear_fields import ear_fields
from .jobs import Response, Task, check_passive_body, response_of

# An ear's place is known no better than the radius of its canal, about 4.5 mm. This is that radius over the
# distance between the ears. A point may lie so deep in the head, and a centred head so far off the origin.
_CANAL_RADIUS = 0.03
_LEAST_ALONG_Y = 0.9  # The cosine between the y axis and the line from the right ear to the left: 26 degrees.
_FARTHEST_EAR = 0.25  # The greatest distance of an ear from the surface, over the mesh's diagonal.
_MUCH_FINER = 2  # A ratio of cell sizes beyond what two meshes of one density differ by.
# A source on the wall is moved this share of a cell into the fluid, where quadrature can tell its side.
_LIFT = 1e-3
_PINNA_RADIUS = 0.4  # The reach of the pinna and its surroundings, over the head's width.
_FEWEST_TRIANGLES = 8000  # Of a decimated scan. About so many quadratic ones carry 20 kHz round a head.
# A decimation is tried where k times the head's width has this value: 6 kHz, among the pinna's resonances.
_TRIAL_PHASE = 15.0
_TRIAL = Options(tol=5e-2, accuracy=None)
_DOUBT_SHARE = 0.6  # Of the accuracy. The doubt grows with frequency, on a scan by 70% up to 20 kHz.
_CLEARANCE = 0.15  # The distance of an ear's stand-in from the pinna, over the head's width: about 2 cm.
_FLOOR = 0.1  # A value more than 20 dB under its ear's loudest is measured against that level.
_JUDGED = 128  # Positions in each set at which the accuracy is measured.
_USUAL_DISTANCE = 8.0  # Of a source, over the head's width: about 1.1 m.
_QUIETEST_SHARE = 0.05  # The smallest share of the positions whose errors are measured together, as an RMS.


class _SurfacePoint(NamedTuple):
    """A point of a mesh, with the unit normal there, and the number and the size of its cell."""

    position: np.ndarray
    normal: np.ndarray
    cell: int
    size: float


def _nearest_surface_point(mesh: Mesh, point: np.ndarray) -> _SurfacePoint:
    shapes, position = point_load(mesh, point)
    cell = int(shapes.any(axis=1).argmax())
    size = float(np.linalg.norm(np.ptp(mesh.points[mesh.cells[cell]], axis=0)))
    # On an edge or at a corner, the mean normal of the cells that meet there points into the fluid.
    nodes = mesh.cells[cell, abs(shapes[cell]) > _LIFT]
    meeting = np.isin(mesh.cells, nodes).sum(axis=1) == len(nodes)
    normals = area_vectors(mesh.points, mesh.cells[meeting])
    normal = (normals / np.linalg.norm(normals, axis=1, keepdims=True)).sum(axis=0)
    return _SurfacePoint(position, normal / np.linalg.norm(normal), cell, size)


def _is_in_fluid(problem: Helmholtz, point: np.ndarray) -> bool:
    share, region = surface_of(problem).partition.locate(point[None])
    return bool(share[0] == 1 and region[0] == SURROUNDING)


def _in_fluid(problem: Helmholtz, point: np.ndarray) -> np.ndarray:
    """`point`, or the place just in front of the wall if the point is on it or behind it."""
    wall = _nearest_surface_point(problem.mesh, point)
    lift = _LIFT * wall.size
    if np.linalg.norm(point - wall.position) > lift and _is_in_fluid(problem, point):
        return point
    return wall.position + lift * wall.normal


class _EarSource(PointSource):
    """A source that is placed on the refined mesh itself, so that `carried_along` must leave it there."""


class Ear(NamedTuple):
    """One ear, in the coordinates of its mesh. It names no cell, so it holds on a refined mesh too.

    Attributes:
        side: "left" or "right".
        position: Where it hears: its point, the nearest point of the wall, or the centre of its patch.
        point: The point that the user gave, or None for a patch.
    """

    side: str
    position: np.ndarray
    point: np.ndarray | None


def _beside(mesh: Mesh, ear: Ear, width: float) -> np.ndarray:
    """A point outside the ear that is clear of the pinna, on a head of this `width`."""
    clearance = _CLEARANCE * width
    outwards = np.array([0, 1 if ear.side == "left" else -1, 0])
    offsets = mesh.points - ear.position
    is_in_line = np.hypot(offsets[:, 0], offsets[:, 2]) < clearance
    return ear.position + outwards * ((offsets[is_in_line] @ outwards).max(initial=0) + clearance)


class _Footprint(NamedTuple):
    """The cells by which a saved sweep knows an ear: its patch, or the cell with the nearest centroid.

    `yielding_walls` are the conditions there that are not rigid, each with its cells.
    """

    cells: np.ndarray
    centroid: np.ndarray
    yielding_walls: list[tuple[Condition, np.ndarray]]


@dataclass(frozen=True, eq=False)
class EarResponses(Task, Identified):
    """The task of one frequency. Its values are (positions, ears), and `positions` count from `centre`."""

    positions: np.ndarray
    ears: tuple[Ear, ...]
    centre: np.ndarray
    width: float  # The distance between the two ears.
    footprints: tuple[_Footprint, ...]
    reads_points = True

    @property
    def sides(self) -> tuple[str, ...]:
        return tuple(ear.side for ear in self.ears)

    def identity(self) -> Identity:
        return "Hearing", self.positions, np.array([footprint.centroid for footprint in self.footprints])

    def identified(self, problem: Helmholtz) -> Helmholtz:
        """The problem as saved sweeps know it: with the ears' footprints rigid and at rest."""
        conditions, condition_index = conditions_of(problem)
        condition_index = condition_index.copy()
        for footprint in self.footprints:
            condition_index[footprint.cells] = len(conditions)
            conditions = [*conditions, Neumann(0.0)]
        return _with_conditions(problem, conditions, condition_index, {})

    @property
    def corrections(self) -> tuple[Any, ...]:
        """What the result depends on beyond `identity` and `identified`.

        Folders of earlier releases took each ear as its rigid footprint, and measured from the origin. Their
        results are right if this is empty.
        """
        found: list[Any] = ["centre", self.centre.round(9)] if self.centre.any() else []
        for ear, footprint in zip(self.ears, self.footprints, strict=True):
            if ear.point is not None:
                found += [ear.side, ear.point]
            for wall, cells in footprint.yielding_walls:
                found += [ear.side, wall, cells]
        return tuple(found)

    def excitation(self, problem: Helmholtz, discretisation: Discretisation) -> Excitation:
        """A case for each ear, in which it sounds with unit strength, and then one for their stand-ins."""
        mesh = problem.mesh
        sources: list[tuple[PointSource, ...]] = []
        flux_loads = np.zeros((*mesh.cells.shape, len(self.ears) + 1))
        for case, ear in enumerate(self.ears):
            if ear.point is None:
                sources.append(())
                flux_loads[..., case] = -patch_load(mesh, mesh.patches[ear.side])  # The field falls outwards.
            else:
                sources.append((_EarSource(_in_fluid(problem, ear.point)),))
        beside = (_beside(discretisation.given, ear, self.width) for ear in self.ears)
        sources.append(tuple(StandIn(_in_fluid(problem, point)) for point in beside))
        return Excitation(sources, flux_loads=flux_loads if flux_loads.any() else None)

    def level(
        self, problem: Helmholtz, options: Options, progress: Progress, start: Discretisation | None
    ) -> Level:
        """A decimated scan starts curved, since its flat triangles are far from the pinna's shape."""
        if start is None and original_of(problem.mesh) is not None:
            start = as_given(problem).raised()
        return super().level(problem, options, progress, start)

    def simplified(self, problem: Helmholtz, options: Options) -> Helmholtz:
        """A dense scan with as few triangles as the accuracy allows; any other problem as it is.

        The scan's facets are taken as the head's shape, as other programs take them: a scanner's points lie
        no nearer to the skin than its facets do. Refinement curves the fewer triangles back onto them. What
        it cannot restore is the doubt about the shape, which counts in the error of every result.
        """
        mesh = problem.mesh
        conditions, condition_index = conditions_of(problem)
        is_scan = mesh.order == 1 and recipe_of(mesh) is None and len(mesh.cells) >= 2 * _FEWEST_TRIANGLES
        if options.accuracy is None or not is_scan:
            return problem
        if original_of(mesh) is None:
            mesh = rebuilt(mesh, smooth=False)
            problem = replace(problem, mesh=mesh)
        has_one_wall = not np.ptp(condition_index) and not values_of(conditions[condition_index[0]])
        if mesh.faults or not has_one_wall or any(ear.point is None for ear in self.ears):
            return problem
        from ..mesh.remeshing.decimation import decimated  # It loads VTK, which is slow to import.

        spots = np.array([ear.position for ear in self.ears])
        frequency = _TRIAL_PHASE * medium_at(problem).sound_speed / (2 * np.pi * self.width)
        count = _FEWEST_TRIANGLES
        while 2 * count <= len(mesh.cells):
            # A decimation that has faults, flat or curved, or that the solver refuses, is passed over.
            with suppress(BnmError), collected_warnings():
                coarse = decimated(mesh, count, spots, _PINNA_RADIUS * self.width)
                trial = replace(problem, mesh=coarse, boundary=conditions[condition_index[0]])
                if not coarse.faults and not Discretisation.of(coarse).raised().mesh.faults:
                    level = self.level(at_frequency(trial, frequency), _TRIAL, Progress(False), None)
                    if level.indicator.doubt <= _DOUBT_SHARE * options.accuracy:
                        return trial
            count += count // 2
        return problem

    def _transfer_functions(
        self, solved: Solved, positions: np.ndarray, options: Options, with_noise: bool
    ) -> list[np.ndarray]:
        """For each ear, a column of values at `positions`, and `with_noise` further ones like its error."""
        equations, result = solved
        fields = []
        for case in range(len(self.ears)):
            field = representation_of(equations, result.values[:, case], case, field_accuracy(options.tol))
            fields += [field, *(error_samples(equations, result, case, field) if with_noise else ())]
        without_head = incident_field([PointSource((0, 0, 0))], positions, equations.k)
        return np.hsplit(fields_at(fields, self.centre + positions) / without_head[:, None], len(self.ears))

    def _readings(self, solved: Solved, options: Options) -> list[Reading]:
        """Each ear's transfer functions at a sample of the positions, and all round the head.

        The second set stands for the positions that may be asked of the stored fields later.
        """
        reach = lengths(solved.equations.problem.mesh.points - self.centre).max()
        around = max(_USUAL_DISTANCE * self.width, 2 * reach) * spread_directions(_JUDGED, 3)
        sample = np.random.default_rng(0).permutation(self.positions)[:_JUDGED]
        readings = []
        for columns in self._transfer_functions(solved, np.vstack([around, sample]), options, True):
            for own in np.split(columns, [_JUDGED]):
                values = own[:, 0]
                levels = np.maximum(abs(values), _FLOOR * abs(values).max())
                fewest = math.ceil(_QUIETEST_SHARE * len(values))
                readings.append(Reading(values, np.linalg.norm(own[:, 1:], axis=1), levels, fewest))
        return readings

    def reader(self, options: Options) -> Read:
        return partial(self._readings, options=options)

    def result(self, level: Level, options: Options, seconds: float) -> Response:
        equations, result = level.solved
        accuracy = field_accuracy(options.tol)
        cases = range(len(self.ears))
        solved = [representation_of(equations, result.values[:, case], case, accuracy) for case in cases]
        fields = ear_fields(
            solved, np.array([ear.position for ear in self.ears]), self.centre, self.positions
        )
        values = np.hstack(self._transfer_functions(level.solved, self.positions, options, False))
        return replace(response_of(level, values, options), fields=(fields,))


def _checked_problems(problem: Any, options: Options) -> list[Helmholtz]:
    """The one problem, or that of each ear."""
    problems = list(problem) if isinstance(problem, tuple | list) else [problem]
    if isinstance(problem, tuple | list) and len(problems) != len(EARS):
        raise BnmError(f"problem is a sequence of {len(problems)}; give one problem, or (left, right).")
    for own in problems:
        check_passive_body(own, options, "An HRTF")
        if own.mesh.dim != 3 or own.symmetry or own.half_space:
            raise BnmError(
                "An HRTF needs the whole head in 3D; give a surface mesh without symmetry or a floor."
            )
    for name in ("sound_speed", "density", "attenuation"):
        left = getattr(problems[0], name)
        right = getattr(problems[-1], name)
        if left != right:
            raise BnmError(
                f"The left ear's problem has the {argument(name)} {left}, and the right ear's {right}; give "
                "both the same medium."
            )
    return problems


def source_positions(positions: Any) -> np.ndarray:
    given = load_points(positions) if isinstance(positions, str | PathLike) else positions
    sources = point_rows(given, 3, "positions")
    if not len(sources) or not sources.any(axis=1).all():
        raise BnmError("There is no source position, or one is at the origin; give points around the head.")
    return sources


def _check_wall(problem: Helmholtz, cells: np.ndarray, side: str) -> None:
    """Refuse an ear on `cells` unless they are a solid wall with a pressure on it."""
    conditions, condition_index = conditions_of(problem)
    for index in np.unique(condition_index[cells]):
        law = conditions[index].law()
        if conditions[index].is_thin or not isinstance(law, Relation):
            kinds = f"a {argument('Fluid')} or a {argument('Screen')}"
            raise BnmError(f"The {side} ear lies on {kinds}; put it on a closed, solid body.")
        if law.b == 0:
            raise BnmError(
                f"The {side} ear lies on a soft surface, where the pressure is zero; make the surface there "
                "rigid, or give it an impedance."
            )


def _point_ear(problem: Helmholtz, given: Any, side: str) -> Ear:
    points = point_rows(given, 3, f"The coordinates of the {side} ear")
    if len(points) != 1:
        raise BnmError(f"The {side} ear has {len(points)} points; give one point, or the name of a patch.")
    point = points[0]
    wall = _nearest_surface_point(problem.mesh, point)
    distance = np.linalg.norm(point - wall.position)
    if distance > _FARTHEST_EAR * np.linalg.norm(np.ptp(problem.mesh.points, axis=0)):
        raise BnmError(
            f"The {side} ear at {place(point)} is {distance:.3g} m from the head, whose nearest point is "
            f"{place(wall.position)}; give a point on the surface, in metres."
        )
    _check_wall(problem, np.array([wall.cell]), side)
    return Ear(side, point if _is_in_fluid(problem, point) else wall.position, point)


def _footprint(problem: Helmholtz, ear: Ear, cells: np.ndarray | None) -> _Footprint:
    """`cells` are those of the ear's patch, if it is one."""
    nodes = problem.mesh.points[problem.mesh.cells]
    if cells is None:
        cells = np.linalg.norm(nodes.mean(axis=1) - ear.point, axis=1).argmin(keepdims=True)
    conditions, condition_index = conditions_of(problem)
    yielding_walls = [
        (conditions[index], cells[condition_index[cells] == index])
        for index in np.unique(condition_index[cells])
        if conditions[index] not in (Rigid(), Neumann(0.0))
    ]
    return _Footprint(cells, nodes[cells].mean(axis=(0, 1)), yielding_walls)


def _with_conditions(
    problem: Helmholtz, conditions: list[Condition], condition_index: np.ndarray, named: dict[str, np.ndarray]
) -> Helmholtz:
    """The problem on a mesh with the `named` patches, and one for each of `conditions` that some cell has."""
    used = np.unique(condition_index)
    patches = {str(index): np.flatnonzero(condition_index == index) for index in used}
    mesh = trusted_mesh(problem.mesh.points, problem.mesh.cells, patches | named)
    return replace(problem, mesh=mesh, boundary={str(index): conditions[index] for index in used})


def _with_ear_patches(problem: Helmholtz, ear_cells: dict[str, np.ndarray]) -> Helmholtz:
    """The same problem with a patch named after each side.

    An ear gets its own copy of its conditions, so that the flux may jump at its rim and is zero beyond.
    """
    if len(ear_cells) > 1 and np.intersect1d(ear_cells["left"], ear_cells["right"]).size:
        raise BnmError("The two ears share faces; give each its own patch or point.")
    conditions, condition_index = conditions_of(problem)
    condition_index = condition_index.copy()
    for copy, cells in enumerate(ear_cells.values(), 1):
        condition_index[cells] += copy * len(conditions)
    return _with_conditions(problem, conditions * (1 + len(ear_cells)), condition_index, ear_cells)


class _Head(NamedTuple):
    """A problem, and the ears that sound in it."""

    problem: Helmholtz
    ears: tuple[Ear, ...]
    footprints: tuple[_Footprint, ...]


def _head_with_ears(problem: Helmholtz, given: dict[str, Any]) -> _Head:
    """`given` has the user's patch or point for one side or both."""
    mesh = problem.mesh
    problem = replace(problem, incident=None)
    ears = []
    ear_cells = {}
    for side, ear in given.items():
        if isinstance(ear, str | Integral):
            cells = patch_cells(mesh, ear)  # type: ignore[arg-type]
            _check_wall(problem, cells, side)
            ear_cells[side] = cells
            ears.append(Ear(side, mesh.points[mesh.cells[cells]].mean(axis=(0, 1)), None))
        else:
            ears.append(_point_ear(problem, ear, side))
    footprints = tuple(_footprint(problem, ear, ear_cells.get(ear.side)) for ear in ears)
    if ear_cells:
        problem = _with_ear_patches(problem, ear_cells)
    return _Head(problem, tuple(ears), footprints)


def _checked_centre(left: Ear, right: Ear) -> np.ndarray:
    """The point from which the HRTFs are measured: the origin if the head is centred on it."""
    apart = np.linalg.norm(left.position - right.position)
    if apart == 0:
        raise BnmError("The two ears are at one place; give each its own patch or point.")
    if left.position[1] - right.position[1] <= _LEAST_ALONG_Y * apart:
        raise BnmError(
            f"The left ear is at {place(left.position)} and the right at {place(right.position)}, but an "
            "HRTF needs x ahead, y to the left and z up; rotate the mesh, or swap the ears."
        )
    for ear in (left, right):
        depth = 0.0 if ear.point is None else np.linalg.norm(ear.point - ear.position)
        if ear.point is not None and depth > _CANAL_RADIUS * apart:
            raise BnmError(
                f"The {ear.side} ear at {place(ear.point)} is {depth:.3g} m inside the head; give a point on "
                f"the surface, in metres. The nearest is {place(ear.position)}."
            )
    midpoint = (left.position + right.position) / 2
    return midpoint if np.linalg.norm(midpoint) > _CANAL_RADIUS * apart else np.zeros(3)


def _check_meshes_are_not_swapped(left: Ear, right: Ear, meshes: list[Mesh]) -> None:
    sizes = [[_nearest_surface_point(mesh, ear.position).size for mesh in meshes] for ear in (left, right)]
    if sizes[0][0] > _MUCH_FINER * sizes[0][1] and sizes[1][1] > _MUCH_FINER * sizes[1][0]:
        raise BnmError(
            "Each ear has much smaller triangles on the other ear's mesh; give the left ear's mesh first."
        )


def _check_positions(head: Helmholtz, positions: np.ndarray, centre: np.ndarray) -> None:
    """Refuse source positions outside the fluid around the head."""
    counted = f" Positions count from between the ears, at {place(centre)}." if centre.any() else ""
    try:
        regions = source_regions(head, surface_of(head), [PointSource(own) for own in centre + positions])
    except BnmError as error:
        raise BnmError(error.message.marked + counted) from None
    if (regions != SURROUNDING).any():
        inside = positions[regions != SURROUNDING][0]
        raise BnmError(
            f"The source at {place(inside)} is inside a {argument('Fluid')}; give positions in the medium "
            f"around the head.{counted}"
        )


def prepare_ears(
    problem: Helmholtz | Sequence[Helmholtz], positions: Any, ears: Any, options: Options
) -> list[tuple[Helmholtz, EarResponses]]:
    """The problem to sweep and its task: one for both ears, or given two problems, one for each."""
    problems = _checked_problems(problem, options)
    if isinstance(ears, str) or not hasattr(ears, "__len__") or len(ears) != 2:
        raise BnmError(f"ears is {ears!r}; give (left, right), each a patch or a point in metres.")
    sources = source_positions(positions)
    given = dict(zip(EARS, ears, strict=True))

    if len(problems) == 1:
        heads = [_head_with_ears(problems[0], given)]
    else:
        heads = []
        for own, side in zip(problems, EARS, strict=True):
            try:
                heads.append(_head_with_ears(own, {side: given[side]}))
            except BnmError as error:
                raise BnmError(f"On the {side} ear's mesh: {error.message.marked}") from None

    left, right = (ear for head in heads for ear in head.ears)
    centre = _checked_centre(left, right)
    width = float(np.linalg.norm(left.position - right.position))
    if len(problems) > 1:
        _check_meshes_are_not_swapped(left, right, [own.mesh for own in problems])
    for head in heads:
        _check_positions(head.problem, sources, centre)
    return [
        (head.problem, EarResponses(sources, head.ears, centre, width, head.footprints)) for head in heads
    ]
