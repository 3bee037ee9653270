"""The surface that is drawn, and the kind of each of its faces.

It is the user's wet cells, their mirror images, and the backs of screens. A face's kind says what sets it
apart from a rigid wall: it moves, absorbs, is thin, or holds another fluid.
"""

from typing import NamedTuple

import numpy as np

from ...export.surfaces import wet_cells
from ...mesh.geometry.lagrange import flat_cells
from ...mesh.geometry.measures import area_vectors, bounds, lengths, plane_tolerance
from ...mesh.mesh import Mesh
from ...mesh.mirror import mirror_axes, unfold
from ...operators.plane import Plane
from ...solver.record import record_of
from ...solver.solution import Solution
from .frame import INK, Sheet, readable

_THICKNESS = 4e-4  # Of a screen, over the body's size: enough for a depth buffer, and too little to see.
_SAME_VALUE = 9  # Decimals to which the cells at a node agree, unless a junction parts them.

# Strong hues that no colour map of a field has.
_MOVING = "#ff2a1a"
_SCREEN = "#ff30d8"
_LINED = "#b06a1e"
_SOFT = "#8ea4ff"
_FLUIDS = ("#ff8c00", "#00d5ff", "#b45cff", "#ff9eb5", "#7a4a21", "#0050ff")
_NAMED_PATCHES = 3
_NAME_LENGTH = 24  # More would make the legend too wide.
_IN_STEP = 0.95  # The cosine between a cell's flux and its field, above which an impedance ties them.
_ZERO = 1e-9  # A share of the largest field below which a condition has made a value vanish.


class Body(NamedTuple):
    shape: Sheet
    originals: np.ndarray  # For each point, the point of the mesh that it is or is an image of.
    is_image: np.ndarray  # A mask of points.
    faces: np.ndarray  # The mesh's cell of each flat piece.
    surface: np.ndarray  # The total field at the original of each point, on the point's own side.
    in_fluid: np.ndarray  # The points, with those on the front of a screen just clear of it.


def floors_of(solution: Solution) -> tuple[Plane, ...]:
    """The planes of half spaces, or a plane of symmetry that holds a flat radiator and so is its baffle.

    Of several, the first is the one on which the scene stands: that across z, or else y.
    """
    record = record_of(solution)
    planes = record.representation.planes
    if planes or record.representation.sources:
        return tuple(sorted(planes, key=lambda plane: -plane.axis))
    points = solution.mesh.points
    axes = mirror_axes(record.symmetry, solution.mesh.dim)
    return tuple(
        Plane(axis, 0.0, 1.0) for axis in axes if abs(points[:, axis]).max() <= plane_tolerance(points)
    )


def mirrored_axes(solution: Solution) -> list[int]:
    """The axes across the planes of symmetry. A plane that holds the whole mesh does not count."""
    points = solution.mesh.points
    axes = mirror_axes(record_of(solution).symmetry, solution.mesh.dim)
    return [axis for axis in axes if abs(points[:, axis]).max() > plane_tolerance(points)]


def body_bounds(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    points = solution.mesh.points
    axes = mirrored_axes(solution)
    mirrored = points * np.where(np.isin(np.arange(points.shape[1]), axes), -1, 1)
    return bounds(np.vstack([points, mirrored]))


def screen_cells(solution: Solution) -> np.ndarray:
    """A mask of the mesh's cells that are thin walls. A piston that lies flush in a baffle is none."""
    record = record_of(solution)
    mesh = solution.mesh
    screens = ~record.representation.closed[: len(mesh.cells)] & wet_cells(solution)
    for floor in floors_of(solution):
        screens &= (abs(floor.heights(mesh.points)) > plane_tolerance(mesh.points))[mesh.cells].any(axis=1)
    if record.backs is not None:
        screens[record.backs.faces] = True
    return screens


def _back_values(solution: Solution) -> np.ndarray:
    """(cells, nodes) the total field behind each cell. It means nothing but for screens."""
    record = record_of(solution)
    cells = solution.mesh.cells
    whole = record.representation
    values = solution.surface[cells] - whole.sign * whole.field[: len(cells)]  # A free screen has a jump.
    if record.backs is not None:
        values[record.backs.faces] = record.backs.field
    return values if np.iscomplexobj(solution.surface) else values.real


def _with_backs(solution: Solution, body: Body, cells: np.ndarray, faces: np.ndarray) -> Body:
    """Add a copy just behind `cells`, which number the points of `body` and are the mesh's `faces`."""
    points = body.shape.points
    dim = solution.mesh.dim
    slots = (solution.mesh.cells[faces][:, None] == body.originals[cells][..., None]).argmax(axis=2)
    values = _back_values(solution)[faces[:, None], slots].ravel()
    levels = (values / (abs(values).max() or 1)).round(_SAME_VALUE) + 0.0
    _, first, numbers = np.unique(
        np.column_stack([cells.ravel(), levels.real, levels.imag]), True, True, axis=0
    )
    nodes = cells.ravel()[first]
    pieces = flat_cells(numbers.reshape(cells.shape), dim)
    normals = np.zeros((len(nodes), dim))
    np.add.at(normals, pieces, area_vectors(points[nodes], pieces)[:, None])
    lifts = _THICKNESS * np.ptp(points, axis=0).max() * normals / lengths(normals).clip(1e-300)[:, None]
    backs = points[nodes] - lifts
    in_fluid = points.copy()
    all_cells = body.shape.cells.copy()
    in_fluid[nodes] += lifts
    # Like a wall, each side looks into its fluid. In a room it looks away, and is seen from behind.
    if record_of(solution).representation.sign > 0 or dim == 2:
        pieces = pieces[:, ::-1]
    else:
        fronts = np.isin(body.faces, faces)
        all_cells[fronts] = all_cells[fronts, ::-1]
    return Body(
        Sheet(np.vstack([points, backs]), np.vstack([all_cells, pieces + len(points)])),
        np.append(body.originals, body.originals[nodes]),
        np.append(body.is_image, body.is_image[nodes]),
        np.append(body.faces, faces.repeat(len(pieces) // len(faces))),
        np.append(body.surface, values[first]),
        np.vstack([in_fluid, backs]),
    )


def body_of(solution: Solution) -> Body:
    planes = "".join("xyz"[axis] for axis in mirrored_axes(solution))
    whole, originals, faces = unfold(solution.mesh, planes, oriented=False)
    wet = wet_cells(solution)[faces]
    kept, numbers = np.unique(whole.cells[wet], return_inverse=True)
    cells = numbers.reshape(-1, whole.cells.shape[1])
    faces = faces[wet]
    points = whole.points[kept]
    pieces = flat_cells(cells, whole.dim)
    body = Body(
        Sheet(points, pieces),
        originals[kept],
        kept >= len(solution.mesh.points),
        faces.repeat(len(pieces) // len(faces)),
        solution.surface[originals[kept]],
        points,
    )
    thin = screen_cells(solution)[faces]
    return _with_backs(solution, body, cells[thin], faces[thin]) if thin.any() else body


class Kind(NamedTuple):
    meaning: str  # Empty for the rest of a surface whose conditions are not known.
    colour: str
    faces: np.ndarray  # A mask of the mesh's cells.


def _named(meaning: str, mesh: Mesh, faces: np.ndarray) -> str:
    """`meaning`, followed by the names of the largest patches that together make up `faces`."""
    names = []
    left = faces.copy()
    for name, cells in sorted(mesh.patches.items(), key=lambda patch: -len(patch[1])):
        if len(cells) and left[cells].all():
            names.append(readable(name, _NAME_LENGTH))
            left[cells] = False
    listed = ", ".join(names[:_NAMED_PATCHES] + (["…"] if len(names) > _NAMED_PATCHES else []))
    return f"{meaning}: {listed}" if names and not left.any() else meaning


def _fluids(solution: Solution) -> list[Kind]:
    """A kind for each fluid's sound speed and density, with the faces that enclose that fluid."""
    record = record_of(solution)
    regions: dict[str, list[int]] = {}
    whole = record.representation
    behind = whole.body[: len(solution.mesh.cells)]
    for region in np.unique(behind[behind >= 0]):
        k = whole.body_wavenumbers[region]
        speed = 2 * np.pi * (solution.frequency or 0) / k.real
        meaning = f"{'lossy ' if k.imag else ''}fluid of {speed:,.4g} m/s"
        if whole.body_densities is not None and record.density:
            meaning += f", {(whole.body_densities[region] * record.density).real:,.4g} kg/m³"
        regions.setdefault(meaning, []).append(region)
    return [
        Kind(meaning, _FLUIDS[number % len(_FLUIDS)], np.isin(behind, own))
        for number, (meaning, own) in enumerate(regions.items())
    ]


def kinds_of(solution: Solution) -> list[Kind]:
    """The kinds of face that the solution has. Each wet face is of one kind."""
    record = record_of(solution)
    mesh = solution.mesh
    left = wet_cells(solution)
    screens = screen_cells(solution)
    kinds = [Kind("screen", _SCREEN, screens), Kind("", INK, left.copy())]
    if solution.frequency is not None and record.driven is not None:
        driven = record.driven.copy()
        tiny = _ZERO * abs(solution.surface).max()
        if record.backs is not None:
            driven[record.backs.faces] |= record.backs.driven
        flux = record.cell_flux
        field = solution.surface[mesh.cells]
        yields = abs(flux).max(axis=1) > tiny * abs(record.representation.k)
        # A little of a driven face's flux spills onto its neighbours, but is not in step with their field.
        in_step = abs((flux * field.conj()).sum(axis=1)) > _IN_STEP * lengths(abs(flux)) * lengths(abs(field))
        kinds = [
            Kind("driven screen", _MOVING, driven & screens),
            Kind("driven face", _MOVING, driven),
            kinds[0],
            *_fluids(solution),
            Kind("soft wall", _SOFT, yields & (abs(field).max(axis=1) <= tiny)),
            Kind("wall with an impedance", _LINED, yields & in_step),
            Kind("rigid wall", INK, left.copy()),
        ]
    elif solution.frequency is not None:  # An old file does not say which faces are driven.
        kinds[1:1] = _fluids(solution)
    found = []
    for meaning, colour, faces in kinds:
        if (faces := faces & left).any():
            found.append(Kind(meaning if colour == INK else _named(meaning, mesh, faces), colour, faces))
            left = left & ~faces
    return found
