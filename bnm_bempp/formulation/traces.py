"""From solved unknowns back to the field and its flux on the boundary."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .boundary_data import project
from .densities import Density
from .equations import Equations
from .inclusions import density_ratios
from .representation import Representation, error_sample
from .surface import CLOSED, Kind

_JUST_IN_FRONT = 1e-5  # In elements: far enough for quadrature, and too near for the field to change.


class Backs(NamedTuple):
    """The backs of the user's screens, where these are cells of their own."""

    faces: np.ndarray  # The user's cell of each back.
    cells: np.ndarray  # Its own cell on the whole boundary.
    field: np.ndarray  # (backs, nodes): the total field.
    flux: np.ndarray  # (backs, nodes): the flux into the fluid.
    held: np.ndarray  # Whether the field is given on both sides.
    driven: np.ndarray  # Whether the back's condition makes sound.


class Traces(NamedTuple):
    """A solution on the user's mesh."""

    representation: Representation
    surface: np.ndarray  # The total field at the points.
    flux: np.ndarray  # (cells, nodes): its derivative along the user's normals.
    backs: Backs | None


def layers_of(equations: Equations, unknowns: np.ndarray, case: int, total: bool) -> list[np.ndarray]:
    """One case's field and flux, each (cells, nodes). Unless `total`, they may be the scattered ones."""

    def at_nodes(density: Density | None) -> np.ndarray:
        if density is None:
            return np.zeros(equations.surface.dofs.shape)
        known = density.known_total if total else density.known
        return density.space.scatter(density.change(unknowns) + known[:, case])

    return [at_nodes(equations.field), at_nodes(equations.flux)]


def representation_of(
    equations: Equations, unknowns: np.ndarray, case: int, accuracy: float
) -> Representation:
    """`unknowns` is the solution of one `case`. Fields will be evaluated to `accuracy`."""
    surface = equations.surface
    inclusions = equations.inclusions
    field, flux = total_field, total_flux = layers_of(equations, unknowns, case, total=True)
    if equations.weak:  # Only the surrounding fluid's field is then the scattered one.
        is_inner = surface.front[:, None] >= 0
        field, flux = layers_of(equations, unknowns, case, total=False)
        field = np.where(is_inner, total_field, field)
        flux = np.where(is_inner, total_flux, flux)
    is_interface = surface.behind >= 0
    return Representation(
        mesh=surface.mesh,
        k=equations.k,
        sign=surface.sign,
        sources=tuple(equations.cases[case]),
        constant=unknowns[-1] if equations.unknowns.has_constant else equations.constant,
        scattered=equations.weak,
        closed=surface.has(*CLOSED),
        field=field,
        flux=flux,
        body=surface.behind,
        body_wavenumbers=np.array([body.k for body in inclusions], complex),
        inner_field=total_field[is_interface],
        inner_flux=(density_ratios(surface, inclusions)[:, None] * total_flux)[is_interface],
        accuracy=accuracy,
        front=surface.front,
        turned=surface.signs != surface.sign,
        planes=surface.planes,
        inner_sources=tuple(tuple(equations.sources[body][case]) for body in inclusions),
        body_densities=np.array([body.density for body in inclusions]),
    )


def traces_of(equations: Equations, unknowns: np.ndarray, case: int, accuracy: float) -> Traces:
    """As `representation_of`, with the values on the user's mesh."""
    surface = equations.surface
    representation = representation_of(equations, unknowns, case, accuracy)
    field, flux = layers_of(equations, unknowns, case, total=True)
    loads = equations.data.loads_in(case)

    # The flux of a source in a baffle includes that of its image, which is half of it.
    factors = np.select([surface.has(*CLOSED), surface.has(Kind.BAFFLED)], [surface.outward, 0.5], 1.0)
    normal_flux = flux * factors[:, None]
    moves = surface.has(Kind.THIN_FLUX)
    if loads[moves].any():  # The flux of a moving free screen has no jump, so it is only in the data.
        space = surface.flux_space
        given = project(space, space.gather(loads * moves[:, None])[:, None])[:, 0]
        normal_flux = normal_flux + surface.sign * space.scatter(given)

    backs = None
    if len(cells := np.flatnonzero(surface.is_back & surface.is_own)):
        faces = surface.face[cells]
        has_value = surface.has(Kind.VALUE)
        held = has_value[cells] & has_value[faces]
        driven = abs(loads[cells]).max(axis=1) > 0
        backs = Backs(faces, cells, field[cells], flux[cells], held, driven)
    at_points = _at_points(equations, representation, field.astype(np.result_type(field, normal_flux)), case)
    return Traces(representation, at_points, normal_flux[: surface.given_count], backs)


def _at_points(equations: Equations, solved: Representation, field: np.ndarray, case: int) -> np.ndarray:
    """The total field at the user's points, given its density `field` (cells, nodes)."""
    surface = equations.surface
    space = surface.field_space
    given = slice(surface.given_count)
    values = np.zeros(space.size, field.dtype)
    values[space.dofs] = field

    has_value = surface.has(Kind.VALUE, Kind.THIN_VALUE)
    if has_value.any():  # A given value is reported exactly. Where two patches disagree, it is their mean.
        shares = space.average(has_value[:, None] * np.ones(space.dofs.shape))
        means = space.average(equations.data.value_in(case)) / np.where(shares > 0, shares, 1)
        values = np.where(shares > 0, means, values)

    has_jump = surface.has(Kind.THIN_FLUX, Kind.BAFFLED)[given]
    if has_jump.any():  # The density is no field there, so the field is evaluated just in front.
        points = np.setdiff1d(space.dofs[given][has_jump], space.dofs[has_value])
        widths = space.weights[points, None] ** (1 / (space.dim - 1))
        lifted = space.points[points] + _JUST_IN_FRONT * surface.sign * widths * space.normals[points]
        in_front = solved.at(lifted, total=True)
        values = values.astype(np.result_type(values, in_front))
        values[points] = in_front
    return values[: surface.mesh.cells[given].max() + 1]


class Changes:
    """The fields that `changes` (unknowns, count) of the unknowns add to `solved`. They have no sources.

    Each is made when it is asked for. Its values at the nodes of every cell take several times the memory of
    its coefficients, and a sweep holds thousands of them.
    """

    def __init__(self, equations: Equations, solved: Representation, changes: np.ndarray) -> None:
        changes = equations.conserving(changes, is_change=True)
        self._solved = solved
        self._constants = changes[-1] * equations.unknowns.has_constant
        self._ratios = density_ratios(equations.surface, equations.inclusions)[solved.body >= 0]
        self._densities = [
            (density.space.dofs, density.change(changes)) if density and density.has_unknowns else None
            for density in (equations.field, equations.flux)
        ]

    def __iter__(self) -> Iterator[Representation]:
        solved = self._solved
        is_interface = solved.body >= 0
        zero = np.broadcast_to(0j, solved.field.shape)
        for number, constant in enumerate(self._constants):
            field, flux = (own[1][own[0], number] if own else zero for own in self._densities)
            yield error_sample(
                solved,
                constant=constant,
                field=field,
                flux=flux,
                inner_field=field[is_interface],
                inner_flux=self._ratios[:, None] * flux[is_interface],
            )
