"""How far two solutions of one problem, on two meshes, are apart. Each quantity counts against itself."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...formulation.regions import SURROUNDING
from ...formulation.surface import Kind
from ...formulation.wetting import surface_of
from ...mesh.geometry import lagrange
from ...operators.continuity import continuous_space
from ...operators.space import Space
from ...physics.conditions import Relation
from ...physics.problems import Problem, conditions_of, plane_of, wavenumber_of
from ...physics.sources import incident_field
from ..record import record_of
from ..solution import Solution

_CANDIDATE_CELLS = 8  # The nearest centroids among which a point's own cell is sought.
_WEAK = 0.3  # A body is a weak scatterer if the scattered field on it is under this share of the total.
_ECHOES = 32  # Directions in which its far field is compared.
# A quantity that may truly vanish is measured against no less than a share of the whole solution: a held
# wall's flux, which is zero under a constant potential; and any other, which only rounding limits.
_FLUX_FLOOR, _FLOOR = 2e-2, 1e-6


class Difference(NamedTuple):
    error: float  # The relative difference of the worst quantity.
    shares: np.ndarray  # Each cell's share of its square.
    noise: float  # How much of it the two solves' own errors could explain.


class _Quantity(NamedTuple):
    """Values at the nodes of each cell of the first mesh, from each solution."""

    here: np.ndarray
    there: np.ndarray
    weights: np.ndarray  # Of the norm; zero on cells that do not count.
    least: float  # The smallest norm against which it is measured.

    def shares(self) -> np.ndarray:
        size = max(_norm(self.there, self.weights), self.least, 1e-150)
        return (self.weights * abs((self.here - self.there) / size) ** 2).sum(axis=1)


def _norm(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sqrt((weights * abs(values) ** 2).sum()))


def _locate(space: Space, other: Space) -> tuple[np.ndarray, np.ndarray]:
    """For each node of each cell of `space`: the nearest cell of `other`, and its shape functions there.

    Nodes are drawn a little into their cells, and normals count, so that each finds its own side of an edge.
    """
    from scipy.spatial import KDTree

    dim, middle = space.dim, lagrange.nodes(space.dim - 1, 0)
    inner, facing, _ = (
        a.reshape(-1, *a.shape[2:])
        for a in space.frames(0.9 * lagrange.nodes(dim - 1, space.order) + 0.1 * middle)
    )
    centres, normals, _ = (array[:, 0] for array in other.frames(middle))
    candidates = KDTree(centres).query(inner, k=list(range(1, min(_CANDIDATE_CELLS, len(centres)) + 1)))[1]
    corners = other.points[other.cells[:, :dim]]
    inverses = np.linalg.pinv(corners[:, 1:] - corners[:, :1])
    local = np.einsum("pcd,pcde->pce", inner[:, None] - corners[candidates, 0], inverses[candidates])
    outside = np.maximum(np.maximum(-local.min(axis=2), local.sum(axis=2) - 1), 0)
    height = abs(np.einsum("pcd,pcd->pc", inner[:, None] - centres[candidates], normals[candidates]))
    turned = 1 - np.einsum("pd,pcd->pc", facing, normals[candidates])
    best = (outside + 0.1 * turned + 0.1 * height * np.linalg.norm(inverses, axis=(1, 2))[candidates]).argmin(
        axis=1
    )
    cells, at = candidates[np.arange(len(best)), best], local[np.arange(len(best)), best]
    targets, nodes = space.points[space.cells.ravel()], other.points[other.cells[cells]]
    for _ in range(4):  # Gauss-Newton, to the closest point.
        position, *tangents = np.einsum("rpn,pnd->rpd", lagrange.shape_functions(other.order, at), nodes)
        frame = np.stack(tangents, axis=1)
        step = np.linalg.solve(frame @ frame.mT, frame @ (targets - position)[..., None])[..., 0]
        at = np.clip(at + step, -0.2, 1.2)
    return cells, lagrange.shape_functions(other.order, at)[0]


def _traces(solution: Solution, length: float) -> dict[str, np.ndarray]:
    """At the nodes of each cell. Fluxes are multiplied by `length`, to compare with fields."""
    mesh, record = solution.mesh, record_of(solution)
    whole, count = record.representation, len(mesh.cells)
    incident = incident_field(whole.sources, mesh.points, whole.k) if whole.sources else 0
    # Taking the incident field away again would leave the error with which the mesh holds that.
    solved_for = (whole.scattered & whole.closed & (whole.partition.front == SURROUNDING))[:count, None]
    inner_flux = np.zeros(whole.field.shape, complex)
    inner_flux[whole.body >= 0] = whole.inner_flux
    field, jump = solution.surface[mesh.cells], whole.field[:count].astype(complex)
    arriving = (incident + np.zeros(len(mesh.points)))[mesh.cells]
    back_field, back_flux = np.zeros((2, *field.shape), complex)
    if (backs := record.backs) is not None:  # A point at a junction has a value for each wedge of fluid.
        field = np.where(whole.closed[:count, None], jump + solved_for * arriving, field)
        back_field[backs.faces], back_flux[backs.faces] = backs.field, backs.flux
        jump[backs.faces] = field[backs.faces] - backs.field
    return {
        "field": field,
        "scattered": np.where(solved_for, whole.field[:count], field - arriving),
        "jump": jump,
        "flux": length * record.cell_flux,
        "inner flux": length * inner_flux[:count],
        "back field": back_field,
        "back flux": length * back_flux,
    }


def _yields(law: object) -> bool:
    """Whether a wall's flux is unknown."""
    return isinstance(law, Relation) and law.a != 0


def _quantities(problem: Problem, coarse: Solution, fine: Solution) -> Iterator[tuple[str, _Quantity]]:
    space, surface = continuous_space(coarse.mesh), surface_of(problem)
    cells, shapes = _locate(space, continuous_space(fine.mesh))
    length = 1 / (abs(wavenumber_of(problem)) + 2 / space.extent)
    here = _traces(coarse, length)
    there = {
        name: (values[cells] * shapes).sum(axis=1).reshape(space.cells.shape)
        for name, values in _traces(fine, length).items()
    }
    # A flux is one derivative rougher than a field, and at a free edge its square has no integral. Weighted
    # by the cells' size, as in the energy norm, it converges as what is read from it does.
    areas = space.node_weights
    sizes = areas.sum(axis=1, keepdims=True) ** (1 / (space.dim - 1))
    rough = areas * sizes / np.average(sizes[:, 0], weights=areas.sum(axis=1))
    areas, rough = (
        weights * ~surface.has(Kind.DRY)[: surface.given_count, None] for weights in (areas, rough)
    )
    # One side of a screen may be silent, so each is measured against no less than the other.
    back_field, back_flux = _norm(there["back field"], areas), _norm(there["back flux"], rough)
    whole = math.hypot(_norm(there["field"], areas), _norm(there["flux"], rough), back_field, back_flux)

    def on(name: str, own: np.ndarray, least: float) -> tuple[str, _Quantity]:
        weights = (rough if "flux" in name else areas) * own[: surface.given_count, None]
        return name, _Quantity(here[name], there[name], weights, least)

    conditions, held = conditions_of(problem)[0], surface.has(Kind.VALUE, Kind.THIN_VALUE)
    yields = np.array([_yields(own.law()) for own in conditions])
    yield on("field", ~held, max(_FLOOR * whole, back_field))
    yield on("flux", held, max(_FLUX_FLOOR * whole, back_flux))
    yield on("flux", yields[surface.condition_index] & surface.has(Kind.FLUX), max(_FLOOR * whole, back_flux))
    if len(backs := np.flatnonzero(surface.is_back & surface.is_own)):
        two_sided, held_behind, yields_behind = np.zeros((3, surface.given_count), bool)
        faces, yields = surface.face[backs], np.array([_yields(own.back_law()) for own in conditions])
        two_sided[faces], held_behind[faces] = True, held[backs]
        yields_behind[faces] = yields[surface.condition_index[backs]]
        front_field = _norm(there["field"], areas * two_sided[:, None])
        front_flux = _norm(there["flux"], rough * two_sided[:, None])
        yield on("back field", two_sided & ~held_behind, max(_FLOOR * whole, front_field))
        yield on("back flux", yields_behind, max(_FLUX_FLOOR * whole, front_flux))
        yield on("jump", two_sided, _FLUX_FLOOR * whole)
    yield on("jump", surface.has(Kind.THIN_FLUX), _FLOOR * whole)
    if _norm(there["scattered"], areas) < _WEAK * _norm(there["field"], areas):
        yield on("scattered", ~held, _FLOOR * whole)
    bodies = surface.behind
    for body in range(len(surface.media)):
        inside = on("field", surface.partition.cells_of(body) & ~held, max(_FLOOR * whole, back_field))
        yield inside
        # These fluxes count as far as they add to the field on their own side.
        yield on("inner flux", bodies == body, _norm(there["field"], inside[1].weights))
        yield on("flux", bodies == body, _norm(there["scattered"], inside[1].weights))


def difference(problem: Problem, coarse: Solution, fine: Solution) -> Difference:
    """`coarse` solves `problem`, and `fine` solves it on a better mesh."""
    found = [(name, quantity.shares()) for name, quantity in _quantities(problem, coarse, fine)]
    shares = max((own for _, own in found), key=np.sum)
    error, noise = float(np.sqrt(shares.sum())), max(coarse.error_estimate, fine.error_estimate)
    if "scattered" in dict(found) and problem.side == "exterior" and coarse.frequency is not None:
        # The echo of a small body is what is left when most of its surface field has cancelled.
        directions = np.random.default_rng(0).normal(size=(_ECHOES, problem.mesh.dim))
        if (plane := plane_of(problem)) is not None:
            directions[:, plane.axis] = abs(directions[:, plane.axis])
        echo = fine.far_field(directions)
        if (size := np.linalg.norm(echo)) and error > _FLOOR:
            worst = max(error, float(np.linalg.norm(coarse.far_field(directions) - echo) / size))
            noise = max(
                noise, *(float(np.linalg.norm(s.far_field_error(directions)) / size) for s in (coarse, fine))
            )
            error, shares = worst, shares * (worst / error) ** 2
    return Difference(error, shares, noise)
