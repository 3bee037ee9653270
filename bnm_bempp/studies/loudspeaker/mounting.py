"""Put drivers on a problem: their cells, their areas, and the way that they face."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.errors import BnmError, argument
from ...formulation.boundary_data import drive_factors
from ...formulation.surface import Kind
from ...formulation.wetting import surface_of
from ...mesh.geometry.measures import plane_tolerance, unit
from ...mesh.geometry.topology import sides_of
from ...mesh.mesh import Mesh, rebuilt
from ...mesh.mirror import cutting_planes, mirror_axes
from ...mesh.patches import named, patch_cells
from ...mesh.sizes import cell_sizes
from ...physics.conditions import Condition, Piston, Screen, Velocity, makes_sound, medium_behind
from ...physics.driver import Box, Driver, Lumped, PassiveRadiator, Port
from ...physics.problems import HalfSpace, Helmholtz, conditions_of, planes_of
from ...physics.values import Table, evaluate, varies_with_frequency
from ..directivity.aim import Aim, checked_aim, checked_direction, net_motion, upright

Key = str | int | tuple[str | int, ...]  # A patch, or several that move as one.
Mover = Lumped | Piston | Velocity  # What a patch of `drivers` may be given.

_EDGE_ON = 1e-6  # A projected area under this share of the patch's is rounding.
# A patch that takes in the whole frame is 1.6 times the cone. Twice the area is more likely two drivers.
_MOST_AREA_RATIO = 1.75
_HEAVIEST = 50.0  # In kg/m^2. The heaviest cones have about 15, and a mass in grams gives over 200.
_SAME_WAY = np.cos(np.radians(30))  # Drivers within this angle of their mean direction face one listener.
_ON_AXIS = np.cos(np.radians(2))  # An uneven mesh tilts the mean normal of a dome by less than this angle.


@dataclass(frozen=True, eq=False)
class Mounted:
    """A driver, port or radiator on its mesh. Its unit motion is 1 m/s, or what a function gives."""

    key: Key
    source: Mover
    cells: np.ndarray  # A mask.
    twins: int  # How many such drivers the symmetry makes.
    area: float  # Of one whole patch, seen along its axis, in m^2. NaN for a Velocity.
    has_two_faces: bool
    centre: np.ndarray  # Of the patch and its mirror images.
    normal: np.ndarray | None  # The patch's mean normal into the air, if it has one.
    facing: np.ndarray | None  # The direction in which it sounds, if it has one.
    outward: float  # 1 if its axis leads into the air, and -1 if it leads into the cabinet.

    @property
    def moving_area(self) -> float:
        """That of the cone or of the port's tube. It is the patch's, unless another is stated."""
        return _stated_area(self.source)[1] or self.area

    @property
    def is_passive(self) -> bool:
        return isinstance(self.source, Lumped) and self.source.is_passive

    @property
    def name(self) -> str | int:
        return "+".join(map(str, self.key)) if isinstance(self.key, tuple) else self.key

    @property
    def stated(self) -> complex | Table:
        """What multiplies the unit motion of a Piston or a Velocity."""
        value = _velocity_of(self.source)
        return value if isinstance(value, Table) else 1.0 if _varies(value) else complex(value)


def _velocity_of(source: Condition) -> Any:
    return source.value if isinstance(source, Velocity) else getattr(source, "velocity", 1.0)


def _varies(value: Any) -> bool:
    """Whether it changes over the patch."""
    return not isinstance(value, Table | Number | np.ndarray)


def _stated_area(source: Mover) -> tuple[str, float | None]:
    """The name and the value of the argument that states the moving area."""
    name = "area" if isinstance(source, Port) else "sd"
    return name, getattr(source, name, None)


def _source_of(key: Key, given: Any) -> Mover:
    source = given.condition if isinstance(given, Screen) else given
    if not isinstance(source, Mover):
        raise BnmError(
            f"The driver {key!r} is {given!r}; give a Driver, a Piston or a Velocity, or a Port or a "
            "PassiveRadiator."
        )
    if isinstance(given, Screen) and given.back is not None and makes_sound(given.back):
        raise BnmError(
            f"The driver {key!r} has a back that moves by itself; leave out back, to move both sides."
        )
    return source


def _unit_motion(source: Mover) -> Condition:
    if _varies(_velocity_of(source)):
        return source
    return Velocity(1.0) if isinstance(source, Velocity) else Piston(source.axis)


def _driver_of_cell(mesh: Mesh, drivers: Any) -> np.ndarray:
    if not isinstance(drivers, Mapping) or not drivers:
        raise BnmError(f'drivers is {drivers!r}; give one for each patch, as {{"woofer": Driver(...)}}.')
    found = np.full(len(mesh.cells), -1)
    keys = list(drivers)
    for number, key in enumerate(keys):
        patches = key if isinstance(key, tuple) and key else (key,)
        cells = np.concatenate([patch_cells(mesh, patch) for patch in patches])
        if not len(cells):
            raise BnmError(f"The driver {key!r} has no faces; give a patch that has some.")
        if (other := found[cells].max()) >= 0:
            raise BnmError(f"The drivers {keys[other]!r} and {key!r} share faces; give each its own patch.")
        found[cells] = number
    return found


def check_silent(problem: Any) -> None:
    if not isinstance(problem, Helmholtz):
        raise BnmError(f"The problem is a {type(problem).__name__}; a loudspeaker needs a Helmholtz problem.")
    if problem.mesh.dim != 3:
        raise BnmError("A loudspeaker needs a mesh in 3D; in 2D, use sweep with a Piston or a Velocity.")
    if problem.incident:
        raise BnmError("A loudspeaker's only sources are its drivers; leave incident out of the problem.")


def _with_baffle(problem: Helmholtz) -> Helmholtz:
    """A flat mesh in its symmetry plane sounds into one half of space."""
    points = problem.mesh.points
    for axis in mirror_axes(problem.symmetry, 3) if problem.half_space is None else []:
        if abs(points[:, axis]).max() <= plane_tolerance(points):
            letter = "xyz"[axis]
            rest = problem.symmetry.lower().replace(letter, "")
            return replace(problem, symmetry=rest, half_space=HalfSpace(letter), side="exterior")
    return problem


def _with_conditions(problem: Helmholtz, groups: list[tuple[np.ndarray, Condition]]) -> Helmholtz:
    """The problem with a condition on each mask of cells. Those that are no patch become one."""
    mesh = problem.mesh
    boundary = {}
    patches = dict(mesh.patches)
    for mask, condition in groups:
        if len(cells := np.flatnonzero(mask)):
            name = next((name for name, own in patches.items() if np.array_equal(own, cells)), None)
            if name is None:
                name = f"faces of {type(condition).__name__}"
                while name in patches:
                    name += "'"
            patches[name], boundary[name] = cells, condition
    if len(patches) > len(mesh.patches):
        mesh = rebuilt(mesh, patches=patches)
    return replace(problem, mesh=mesh, boundary=boundary)


def _unit_problem(problem: Helmholtz, drivers: Mapping[Key, Any], driver_of_cell: np.ndarray) -> Helmholtz:
    """Each driver has its unit motion. It is a screen if it is given as one, or on one, or must be one."""
    conditions, condition_index = conditions_of(problem)
    mesh = problem.mesh
    rest = [
        ((condition_index == number) & (driver_of_cell < 0), own) for number, own in enumerate(conditions)
    ]
    for cells, condition in rest:
        if cells.any() and makes_sound(condition):
            raise BnmError(
                f"A loudspeaker's only sources are its drivers, and the problem drives {named(mesh, cells)}; "
                "move that condition to drivers, or make it passive."
            )
    for number, condition in enumerate(conditions):
        if medium_behind(condition) and (cells := (condition_index == number) & (driver_of_cell >= 0)).any():
            raise BnmError(
                f"The driver on {named(mesh, cells)} is a Fluid's face; take it out of that Fluid."
            )

    def with_screens(thin: np.ndarray) -> Helmholtz:
        groups: list[tuple[np.ndarray, Condition]] = []
        for number, (key, given) in enumerate(drivers.items()):
            cells = driver_of_cell == number
            motion = _unit_motion(_source_of(key, given))
            if isinstance(given, Screen):
                groups.append((cells, replace(given, condition=motion)))
            else:
                under = (conditions[own] for own in np.unique(condition_index[cells]))
                fluid = next((own.fluid for own in under if isinstance(own, Screen) and own.fluid), None)
                groups += [(cells & thin, Screen(motion, fluid=fluid)), (cells & ~thin, motion)]
        return _with_conditions(problem, groups + rest)

    thin = np.array([condition.is_thin for condition in conditions])[condition_index]
    if (refusal := _refusal_of(moving := with_screens(thin))) is None:
        return moving
    # A cone that spans an opening meets a screen, or meets walls along an edge of three faces.
    branching = sides_of(mesh).uses.reshape(len(mesh.cells), -1).max(axis=1) > 2
    joined = branching | np.isin(mesh.cells, mesh.cells[thin]).any(axis=1)
    if _refusal_of(moving := with_screens(thin | np.isin(driver_of_cell, driver_of_cell[joined]))) is None:
        return moving
    if _refusal_of(with_screens(driver_of_cell >= 0)) is None:
        raise BnmError(
            f"{refusal.message.marked} If a cone has no thickness and radiates from both faces, make it a "
            f"{argument('Screen')}."
        )
    raise refusal


def _refusal_of(problem: Helmholtz) -> BnmError | None:
    try:
        surface_of(problem)
    except BnmError as refusal:
        return refusal
    return None


def _projected_area(key: Key, seen: np.ndarray, total: float) -> tuple[float, bool]:
    """A patch's area along its axis, and whether it has two faces. `seen` are signed projected areas."""
    larger = max(seen.clip(min=0).sum(), -seen.clip(max=0).sum())
    net = abs(seen.sum())
    if larger < _EDGE_ON * total:
        raise BnmError(
            f"The driver {key!r} lies along its own axis, so it moves no air; give the {argument('axis')} "
            "that it faces."
        )
    # On a cone with one face, the parts that look backwards are undercuts, which displace less.
    has_two_faces = bool(net < larger / 2)
    return float(larger if has_two_faces else net), has_two_faces


def _check_fit(key: Key, part: Lumped, area: float, has_two_faces: bool) -> None:
    """Refuse values that no such part has on a patch of this area."""
    opening = f"The {part.noun} {key!r}"
    name, stated = _stated_area(part)
    if stated is not None and not 1 / _MOST_AREA_RATIO <= area / stated <= _MOST_AREA_RATIO:
        patch = "the tube's mouth" if isinstance(part, Port) else "one cone with half of its surround"
        raise BnmError(
            f"{opening} has an {argument(name)} of {stated:.3g} m^2, and its patch has {area:.3g} m^2 along "
            f"its axis, so one of them is wrong; let the patch be {patch}, and check the units of both."
        )
    if isinstance(part, Driver) and part.mmd > _HEAVIEST * area:
        raise BnmError(
            f"{opening} has an {argument('mmd')} of {part.mmd:g} kg on {area:.3g} m^2, far more "
            f"than cones weigh; check whether {part.mmd:g} g is meant, and check the mesh's unit."
        )
    if has_two_faces and part.back_volume is not None:
        raise BnmError(
            f"{opening} radiates from both faces and has a {argument('back_volume')}, so its back "
            "would be loaded twice; leave that out if the air behind it is in the mesh, or else give "
            "only its front face, on a closed cabinet."
        )


def check_driven(drivers: Sequence[Mounted]) -> None:
    """Refuse passive parts that no driver moves."""
    if all(own.is_passive for own in drivers):
        raise BnmError("The loudspeaker has only passive parts; add a Driver.")
    driven = [own.source.back_volume for own in drivers if isinstance(own.source, Driver)]
    for own in drivers:
        part = own.source
        if (
            isinstance(part, Port | PassiveRadiator)
            and isinstance(part.back_volume, Box)
            and part.back_volume not in driven
        ):
            raise BnmError(
                f"No driver works into the box of the {part.noun} {own.key!r}; give the very same Box to the "
                f"driver, as its {argument('back_volume')}. Two boxes of one volume share no air."
            )


def _centre(problem: Helmholtz, cells: np.ndarray) -> np.ndarray:
    mesh = problem.mesh
    centre = np.average(mesh.points[mesh.cells].mean(axis=1), axis=0, weights=cell_sizes(mesh)[1] * cells)
    centre[mirror_axes(problem.symmetry, 3)] = 0
    return centre


def _direction_of(net: np.ndarray | None) -> np.ndarray | None:
    """The unit vector along a mean normal. One that is nearly a coordinate axis is that axis."""
    if net is None:
        return None
    direction = unit(net)
    return direction.round() + 0.0 if abs(direction).max() > _ON_AXIS else direction


def _scanned_velocities(problem: Helmholtz, cells: np.ndarray, frequency: float) -> np.ndarray:
    """(cells of the mesh, nodes): the values of the drive on `cells`, which varies with frequency."""
    condition_index = conditions_of(problem)[1]
    velocities = np.zeros(problem.mesh.cells.shape, complex)
    for number in np.unique(condition_index[cells]).tolist():
        factors = drive_factors(problem, surface_of(problem), number, [frequency])
        velocities[condition_index == number] = factors[:, :, 0]
    return velocities


def _mounted(
    problem: Helmholtz, key: Key, source: Mover, cells: np.ndarray, frequency: float | None = None
) -> Mounted:
    """A velocity that varies with frequency faces as it does at `frequency`, or else along its normals."""
    surface = surface_of(problem)
    sides = surface.is_own & (surface.face >= 0) & cells[surface.face]
    rule = surface.field_space.sample()
    normals = rule.normals[sides]
    if surface.planes:  # A source that lies flush in a plane sounds to its + side.
        is_flush = surface.has(Kind.BAFFLED)[sides]
        normals[is_flush] = abs(normals[is_flush]).round()
    area_vectors = rule.weights[sides][..., None] * normals
    cuts = cutting_planes(problem.mesh, cells, problem.symmetry)
    free = ~np.isin(np.arange(3), cuts)

    def direction(velocities: np.ndarray) -> np.ndarray | None:
        return _direction_of(net_motion(velocities.ravel(), area_vectors.reshape(-1, 3), free))

    normal = direction(np.ones(normals.shape[:2]))
    area = np.nan
    has_two_faces = bool(surface.has(Kind.THIN_FLUX)[sides].any())
    outward = 1.0
    if isinstance(source, Velocity):
        facing = normal
        if _varies(source.value) and not varies_with_frequency(source.value):
            facing = direction(evaluate(source.value, rule.points[sides], normals, None, "Velocity"))
        elif _varies(source.value) and frequency is not None:
            at_nodes = _scanned_velocities(problem, cells, frequency)[surface.face[sides]]
            facing = direction(at_nodes @ rule.shapes.T)
    else:
        seen = area_vectors @ source.axis
        seen = np.vstack([seen, -seen[surface.has(Kind.THIN_FLUX)[sides]]])
        area, has_two_faces = _projected_area(key, seen, rule.weights[sides].sum())
        area *= 2 ** len(cuts)
        # A cone whose axis points into its box has the opposite polarity, and still sounds outwards.
        outward = 1.0 if has_two_faces else float(np.sign(seen.sum()))
        facing = outward * np.array(source.axis)
        if isinstance(source, Lumped):
            _check_fit(key, source, area, has_two_faces)
    twins = 2 ** (len(problem.symmetry) - len(cuts))
    centre = _centre(problem, cells)
    return Mounted(key, source, cells, twins, area, has_two_faces, centre, normal, facing, outward)


def mount(
    problem: Helmholtz, drivers: Any, frequency: float | None = None
) -> tuple[Helmholtz, np.ndarray, list[Mounted]]:
    """The problem with each driver's unit motion, the driver of each cell or -1, and the drivers."""
    check_silent(problem)
    driver_of_cell = _driver_of_cell(problem.mesh, drivers)
    moving = _unit_problem(_with_baffle(problem), drivers, driver_of_cell)
    mounted = [
        _mounted(moving, key, _source_of(key, given), driver_of_cell == number, frequency)
        for number, (key, given) in enumerate(drivers.items())
    ]
    check_driven(mounted)
    return moving, driver_of_cell, mounted


def remounted(problem: Helmholtz, driver: Mounted, parents: np.ndarray) -> Mounted:
    """The driver on a refined mesh, whose cells lie in `parents`. The true shape may change its area."""
    return _mounted(problem, driver.key, driver.source, driver.cells[parents])


def exchanged(problem: Helmholtz, driver: Mounted, given: Any) -> Mounted:
    """The part that is `given` in the place of `driver`, if that needs no new solve."""
    source = _source_of(driver.key, given)
    is_turned_thin = isinstance(given, Screen) and not driver.has_two_faces
    if is_turned_thin or _unit_motion(source) != _unit_motion(driver.source):
        raise BnmError(
            f"The new {type(source).__name__} of {driver.key!r} moves its patch in another way than was "
            "solved; give it the same axis, or call loudspeaker again."
        )
    return _mounted(problem, driver.key, source, driver.cells)


def middle_of(problem: Helmholtz, drivers: list[Mounted]) -> np.ndarray:
    """The mean of the drivers' centres, with their mirror images. It is never behind a half space."""
    middle = np.mean([driver.centre for driver in drivers if not driver.is_passive], axis=0)
    for plane in planes_of(problem):
        middle[plane.axis] = max(middle[plane.axis], plane.at)
    return middle


def shown_direction(direction: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:g}" for x in direction.round(3) + 0.0) + ")"


def _drivers_axis(problem: Helmholtz, drivers: list[Mounted]) -> np.ndarray:
    """The direction in which the drivers face. It is refused if they face several ways."""
    drivers = [driver for driver in drivers if not driver.is_passive]
    directed = {driver.name: driver.facing for driver in drivers if driver.facing is not None}
    if not directed:
        return np.eye(3)[planes_of(problem).axes or [2]].sum(axis=0)  # Out of a corner, along its diagonal.
    facings = np.array(list(directed.values()))
    mean = facings.mean(axis=0)
    mean[mirror_axes(problem.symmetry, 3)] = 0
    if (facings @ mean > _SAME_WAY * np.linalg.norm(mean)).all():
        return mean
    # With a driver at the front and one at the back, +z is the front. An enclosure has no listener outside.
    if (abs(facings[:, 2]) > _ON_AXIS).all() or surface_of(problem).sign < 0:
        return np.eye(3)[2]
    ways = ", ".join(f"{name!r} faces {shown_direction(facing)}" for name, facing in directed.items())
    images = ", with mirror images" if any(driver.twins > 1 for driver in drivers) else ""
    raise BnmError(
        f"The drivers face different ways ({ways}{images}); give {argument('axis')}, the direction of the "
        "listener."
    )


def aim_of(
    problem: Helmholtz,
    drivers: list[Mounted],
    axis: ArrayLike | None,
    up: ArrayLike | None,
    origin: ArrayLike | None,
) -> Aim:
    """The loudspeaker's aim, with the defaults that `loudspeaker` describes."""
    ahead = checked_direction(_drivers_axis(problem, drivers) if axis is None else axis, "axis")
    planes = planes_of(problem)
    if planes.hidden(ahead):
        raise BnmError(
            f"The axis {shown_direction(ahead)} points behind the plane {planes}, where no sound goes; give "
            f"an {argument('axis')} on its + side."
        )
    if up is None:
        up = upright(planes, ahead, np.eye(3)[2 if abs(ahead[1]) > _ON_AXIS else 1])
    return checked_aim(ahead, up, middle_of(problem, drivers) if origin is None else origin)
