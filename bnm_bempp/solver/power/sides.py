"""The sides of the user's faces, with the pressure and the flux there, and their shares of the power."""

from dataclasses import dataclass

import numpy as np

from ..._base.errors import collected_warnings
from ...formulation.boundary_data import Excitation
from ...formulation.regions import NOWHERE, SURROUNDING
from ...formulation.representation import Representation
from ...formulation.traces import Traces, traces_of
from ...mesh.geometry.measures import plane_tolerance
from ...mesh.mesh import Mesh, trusted_mesh
from ...mesh.mirror import mirror_axes
from ...operators.green import green_function
from ...operators.space import continuous_space
from ...physics.conditions import Condition, Rigid, Screen, Soft
from ...physics.problems import HalfSpace, Helmholtz
from ...physics.sources import PlaneWave, Source, image_of, incident_field
from ..cases import solve_cases
from ..options import Options
from ..progress import Progress
from .pattern import Pattern

TARGET = 0.01  # The relative error at which a power is good enough. It is the default `tol`.
_MOST_EXTRA_DEGREE = 40  # A rule gets a degree for each radian that a cell spans, up to this many.
ROUNDING = 1e-9  # A relative difference that rounding leaves in boundary data.


@dataclass(frozen=True, eq=False)
class Sides:
    """A row for each of the user's cells, then for each back of a screen, then for each cell of a mouth.

    Mirror images have no rows. `pressure` and `flux` are at the nodes, and are zero where there is no fluid.
    """

    cells: np.ndarray  # The cell of the whole boundary.
    face: np.ndarray  # The user's cell, or -1 in a mouth.
    front: np.ndarray  # The region that the side faces.
    behind: np.ndarray  # The region behind an interface or a mouth, and otherwise -1.
    pressure: np.ndarray  # On a free screen whose two sides move together, this is the jump.
    flux: np.ndarray  # Into the region in front.
    weights: np.ndarray  # With `shapes`, a Gauss rule.
    shapes: np.ndarray
    mirror_axes: list[int]  # The axes across the planes of symmetry that have cells on both sides.
    mirror_cells: np.ndarray  # (mirror images, cells) of the whole boundary. The first row is the user's.
    copies: int  # How many times the model and its fluid fit into all of space.

    def sampled(self, values: np.ndarray) -> np.ndarray:
        """Interpolate values at the nodes to the points of the rule."""
        return values @ self.shapes.T

    def integrals(self, samples: np.ndarray) -> np.ndarray:
        return (self.weights * samples).sum(axis=1)

    def on_faces(self, values: np.ndarray) -> np.ndarray:
        """The sum over the sides of each of the user's cells."""
        is_given = self.face >= 0
        sums = np.zeros(self.face.max() + 1, values.dtype)
        np.add.at(sums, self.face[is_given], values[is_given])
        return sums


def sides_of(mesh: Mesh, symmetry: str, traces: Traces) -> Sides:
    """The sides of a solution on the user's `mesh`."""
    solved = traces.representation
    points = solved.mesh.points
    planes = mirror_axes(symmetry, mesh.dim)
    axes = [axis for axis in planes if abs(points[:, axis]).max() > plane_tolerance(points)]
    mirror_cells = _mirror_cells(solved.mesh, axes)

    given = np.arange(len(mesh.cells))
    closed = solved.closed[given]
    # A screen whose two sides move together has no single layer, and works against the jump in pressure.
    is_sheet = ~closed & ~solved.flux[given].any(axis=1)
    pressure = np.where(is_sheet[:, None], solved.field[given], traces.surface[mesh.cells]).astype(complex)
    flux = np.where(closed | is_sheet, solved.sign, 1.0)[:, None] * traces.flux
    # A source in a baffle lies on its own image, so its single layer is twice its flux.
    in_baffle = ~closed & flux.any(axis=1) & np.isclose(solved.flux[given], 2 * flux, atol=0).all(axis=1)
    if in_baffle.any():
        pressure[in_baffle] = _projected_pressure(solved, mesh, in_baffle)
    groups = [(given, given, pressure, flux)]

    if (backs := traces.backs) is not None:
        # A point of a screen has a pressure on each side, and `traces.surface` holds only one of them.
        on_screen = np.isin(mesh.cells, mesh.cells[backs.faces]) & closed[:, None]
        pressure[on_screen] = _total_field(solved, given)[on_screen]
        flux[backs.faces] = traces.flux[backs.faces]
        groups.append((backs.cells, backs.faces, backs.field, backs.flux))

    added = mirror_cells[0, len(given) :]
    in_plane = (solved.partition.heights(points) == 0)[solved.mesh.cells[added]].all(axis=1)
    mouths = added[(solved.body[added] >= 0) & in_plane]
    inner_rows = np.cumsum(solved.body >= 0)[mouths] - 1
    no_face = np.full(len(mouths), -1)
    groups.append((mouths, no_face, solved.inner_field[inner_rows], solved.inner_flux[inner_rows]))

    cells, face, pressure, flux = (np.concatenate(column) for column in zip(*groups, strict=True))
    front = solved.partition.front[cells]
    is_wet = front[:, None] != NOWHERE
    chosen = np.isin(np.arange(len(solved.closed)), cells)
    rule = continuous_space(solved.mesh, cells=chosen).sample()
    return Sides(
        cells=cells,
        face=face,
        front=front,
        behind=solved.body[cells],
        pressure=np.where(is_wet, pressure, 0),
        flux=np.where(is_wet, flux, 0),
        weights=rule.weights[np.cumsum(chosen)[cells] - 1],
        shapes=rule.shapes,
        mirror_axes=axes,
        mirror_cells=mirror_cells,
        copies=2 ** len(planes) * solved.planes.copies,
    )


def _projected_pressure(solved: Representation, mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """The L2 projection (cells, nodes) of the pressure onto each of the masked `cells` in a baffle.

    That pressure is no unknown, so the cells need not resolve it. Its projection does the same work on them.
    """
    space = continuous_space(mesh, cells=cells)
    width = np.linalg.norm(np.ptp(space.points[space.cells], axis=1), axis=1).max()
    rule = space.sample(2 * space.order + 3 + min(int(abs(solved.k) * width), _MOST_EXTRA_DEGREE))
    in_front = rule.points + plane_tolerance(mesh.points) * abs(rule.normals)
    values = solved.at(in_front.reshape(-1, mesh.dim), total=True).reshape(rule.weights.shape)
    tests = rule.shapes.T * rule.weights[:, None]
    return np.linalg.solve(tests @ rule.shapes, tests @ values[:, :, None])[:, :, 0]


def _mirror_cells(mesh: Mesh, axes: list[int]) -> np.ndarray:
    """Group the cells by their side of each plane of symmetry. Every image has them in the same order."""
    is_positive = mesh.points[mesh.cells].mean(axis=1)[:, axes] > 0
    image = (is_positive != is_positive[0]) @ 2 ** np.arange(len(axes))
    return np.argsort(image, kind="stable").reshape(2 ** len(axes), -1)


def _total_field(solved: Representation, cells: np.ndarray) -> np.ndarray:
    """The total field at the nodes of the numbered `cells`, which are closed."""
    field = solved.field[cells].astype(complex)
    outer = solved.partition.front[cells] == SURROUNDING
    if solved.scattered and outer.any():
        nodes = solved.mesh.points[solved.mesh.cells[cells[outer]]]
        field[outer] += incident_field(solved.sources, nodes, solved.k)
    return field


def moves_in_phase(solved: Representation, sides: Sides) -> bool:
    """Whether the walls' flux or field has one phase or its opposite, with no other source and no loss."""
    is_given = sides.face >= 0
    has_losses = np.append(solved.body_wavenumbers, solved.k).imag.any()
    if has_losses or solved.given_sources or (sides.behind[is_given] >= 0).any():
        return False
    walls = is_given & (sides.front != NOWHERE)
    cells = sides.cells[walls]
    if solved.closed[cells].all():
        return _has_one_phase(sides.flux[walls]) or _has_one_phase(solved.field[cells])
    jumps = solved.field[cells[~solved.closed[cells]]]
    return not jumps.any() and _has_one_phase(sides.flux[walls])


def _has_one_phase(density: np.ndarray) -> bool:
    peak = density.flat[abs(density).argmax()]
    return bool(peak and abs((density / peak).imag).max() < ROUNDING)


def reciprocal_shares(
    mesh: Mesh, symmetry: str, solved: Representation, sides: Sides, pattern: Pattern
) -> np.ndarray:
    """Each side's share of the power of a body that `moves_in_phase`. They add up to about 1.

    By reciprocity, the part of the pressure that works against the motion is the field on the same body, held
    rigid, when its own far field is sent back at it. That field has no large reactive part to cancel. Where
    the pressure is given, the same holds for the flux on the body made soft.
    """
    k = solved.k.real
    walls = sides.face >= 0
    phases = np.exp(1j * k * (pattern.directions @ pattern.centre))
    amplitudes = pattern.weights * pattern.values.conj() / pattern.mean_square
    amplitudes *= green_function(mesh.dim, k).far_field_factor() * phases
    directions = pattern.directions[amplitudes != 0]
    amplitudes = amplitudes[amplitudes != 0]
    waves: list[Source] = [PlaneWave(-d, a) for d, a in zip(directions, amplitudes.tolist(), strict=True)]

    def shares(given: np.ndarray, returned: np.ndarray) -> np.ndarray:
        return walls * sides.copies * sides.integrals(sides.sampled(given) * sides.sampled(returned)).real

    flux_is_given = _has_one_phase(sides.flux[walls])
    if flux_is_given:
        # The body hardly scatters the returning wave if it is a small monopole, and not at all in a baffle.
        returning = incident_field(waves, solved.mesh.points, k)[solved.mesh.cells[sides.cells]]
        found = shares(-sides.flux, returning)
        if not solved.closed.any() or abs(found.sum() - 1) < TARGET:
            return found

    for plane in solved.planes:  # Every wave is sent from the front, and its image doubles it.
        behind = directions[:, plane.axis] < 0
        waves = [image_of(wave, plane, k) if behind[i] else wave for i, wave in enumerate(waves)]
    held = _held_still(mesh, symmetry, solved, sides, Rigid() if flux_is_given else Soft())
    with collected_warnings(), Progress(False) as progress:  # The first solve gave the same warnings.
        equations, result = solve_cases(held, Excitation([waves]), Options(), progress)
    returned = sides_of(mesh, symmetry, traces_of(equations, result.values[:, 0], 0, solved.accuracy))
    if flux_is_given:
        found = shares(-sides.flux, returned.pressure)
    else:
        found = shares(solved.field[sides.cells], returned.flux)
    return found / solved.planes.copies


def _held_still(
    mesh: Mesh, symmetry: str, solved: Representation, sides: Sides, wall: Condition
) -> Helmholtz:
    """The problem of the same bodies and screens, with the condition `wall` on every side."""
    is_screen = np.bincount(sides.face[sides.face >= 0]) > 1
    masks = {"walls": ~is_screen, "screens": is_screen}
    conditions = {"walls": wall, "screens": Screen(wall, back=wall)}
    patches = {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}
    half_spaces = [
        HalfSpace("xyz"[axis], at, Rigid() if reflection > 0 else Soft())
        for axis, at, reflection in solved.planes
    ]
    return Helmholtz(
        trusted_mesh(mesh.points, mesh.cells, patches),
        wavenumber=solved.k.real,
        boundary={name: conditions[name] for name in patches},
        symmetry=symmetry,
        half_space=half_spaces,
    )
