"""From solved unknowns back to the field and its flux on the boundary."""

from typing import NamedTuple

import numpy as np

from .boundary.regions import density_ratios
from .boundary.surface import CLOSED, Kind
from .boundary_data import project
from .densities import Density
from .equations import Equations
from .representation import Representation, error_sample

_JUST_IN_FRONT = 1e-5  # In elements: far enough for quadrature, and too near for the field to change.


class Backs(NamedTuple):
    """The backs of the user's screens, where these are cells of their own. Arrays are (backs, nodes)."""

    faces: np.ndarray  # The user's cell of each.
    cells: np.ndarray  # Its own, on the whole boundary.
    field: np.ndarray  # The total.
    flux: np.ndarray  # Into the fluid.
    held: np.ndarray  # (backs,): whether both sides have a given value.
    driven: np.ndarray  # (backs,): whether its condition makes sound.


class Traces(NamedTuple):
    """On the user's mesh: the total field at its points, and the flux along its normals (cells, nodes)."""

    representation: Representation
    surface: np.ndarray
    flux: np.ndarray
    backs: Backs | None


def _local(density: Density | None, unknowns: np.ndarray, case: int, total: bool) -> np.ndarray:
    if density is None:
        return np.zeros((1, 1))
    known = density.known_total if total else density.known
    return density.space.scatter(density.linear @ unknowns + known[:, case])


def layers_of(equations: Equations, unknowns: np.ndarray, case: int, total: bool) -> list[np.ndarray]:
    """The densities of the field and of the flux in one `case`, each (cells, nodes)."""
    zero = np.zeros(equations.surface.values.dofs.shape)
    return [_local(density, unknowns, case, total) + zero for density in (equations.field, equations.flux)]


def representation_of(
    equations: Equations, unknowns: np.ndarray, case: int, accuracy: float
) -> Representation:
    """`unknowns` is the solution of one `case`. Fields will be evaluated to `accuracy`."""
    surface, (field, flux) = equations.surface, layers_of(equations, unknowns, case, False)
    total_field, total_flux = layers_of(equations, unknowns, case, True)
    body, ratios = surface.behind, density_ratios(surface, equations.inclusions)[:, None]
    inner = surface.front[:, None] >= 0  # Only the surrounding fluid's field may be the scattered one.
    return Representation(
        surface.mesh,
        equations.k,
        surface.sign,
        tuple(equations.cases[case]),
        unknowns[-1] if equations.unknowns.extra else equations.constant,
        equations.weak,
        surface.has(*CLOSED),
        np.where(inner, total_field, field),
        np.where(inner, total_flux, flux),
        body,
        np.array([inclusion.k for inclusion in equations.inclusions], complex),
        total_field[body >= 0],
        (ratios * total_flux)[body >= 0],
        accuracy,
        surface.front,
        surface.signs != surface.sign,
        surface.plane,
        tuple(tuple(equations.sources[inclusion][case]) for inclusion in equations.inclusions),
        np.array([inclusion.density for inclusion in equations.inclusions]),
    )


def traces_of(equations: Equations, unknowns: np.ndarray, case: int, accuracy: float) -> Traces:
    """As `representation_of`, with the values on the user's mesh."""
    surface, space, loads = equations.surface, equations.surface.values, equations.data.loads_in(case)
    representation = representation_of(equations, unknowns, case, accuracy)
    total_field, total_flux = layers_of(equations, unknowns, case, True)
    normal_flux = (
        total_flux
        * np.select([surface.has(*CLOSED), surface.has(Kind.BAFFLED)], [surface.outward, 0.5], 1.0)[:, None]
    )
    if (thin := surface.has(Kind.THIN_FLUX)).any() and loads[thin].any():
        given = project(surface.fluxes, surface.fluxes.gather(loads * thin[:, None])[:, None])[:, 0]
        normal_flux = normal_flux + surface.sign * surface.fluxes.scatter(given)
    count = surface.mesh.cells[: surface.given].max() + 1
    values = np.zeros(space.size, np.result_type(total_field, normal_flux))
    values[space.dofs] = total_field
    held = surface.has(Kind.VALUE, Kind.THIN_VALUE)[:, None]
    if held.any():  # Where two patches disagree, a point takes the mean.
        shares = space.average(held * np.ones(space.dofs.shape))
        values = np.where(
            shares > 0, space.average(equations.data.value_in(case)) / np.where(shares > 0, shares, 1), values
        )
    if (sheets := surface.has(Kind.THIN_FLUX, Kind.BAFFLED)[: surface.given]).any():
        # The densities there are jumps, so the field is evaluated just in front.
        points = np.setdiff1d(space.dofs[: surface.given][sheets], space.dofs[held[:, 0]])
        lift = (
            _JUST_IN_FRONT
            * surface.sign
            * space.weights[points, None] ** (1 / (space.dim - 1))
            * space.normals[points]
        )
        front = representation.at(space.points[points] + lift, total=True)
        values = values.astype(np.result_type(values, front))
        values[points] = front
    backs = None
    if len(cells := np.flatnonzero(surface.is_back & surface.is_own)):
        faces, given = surface.face[cells], surface.has(Kind.VALUE)
        driven = abs(loads[cells]).max(axis=1) > 0
        backs = Backs(
            faces, cells, total_field[cells], total_flux[cells], given[cells] & given[faces], driven
        )
    return Traces(representation, values[:count], normal_flux[: surface.given], backs)


def change_of(equations: Equations, whole: Representation, change: np.ndarray) -> Representation:
    """The field that a `change` in the unknowns adds to `whole`. It has no sources."""
    shape, inner = whole.field.shape, whole.body >= 0
    change = equations.conserving(change[:, None], is_change=True)[:, 0]
    field, flux = (
        np.broadcast_to(0j, shape)
        if density is None or not density.linear.nnz
        else density.space.scatter(density.linear @ change)
        for density in (equations.field, equations.flux)
    )
    ratios = density_ratios(equations.surface, equations.inclusions)[inner]
    return error_sample(
        whole,
        constant=change[-1] if equations.unknowns.extra else 0.0,
        field=field,
        flux=flux,
        inner_field=field[inner],
        inner_flux=ratios[:, None] * flux[inner],
    )
