"""Where sound comes from: the share of each face in the pressure at a microphone, and the normal intensity.

Let G be the field of a unit monopole at the microphone, with every drive turned off. By reciprocity, a face
with the given flux q adds -G q to the pressure there, and one with the given value u adds u dG/dn. So one
solve gives the share of every face. Noise engineers call G on the walls the acoustic transfer vector.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import one_point, point_rows
from .._base.errors import BnmError, argument, collected_warnings
from .._base.wording import place
from ..formulation.boundary_data import Excitation, boundary_data_of
from ..formulation.equations import Equations
from ..formulation.inclusions import medium_of
from ..formulation.representation import fields_at
from ..formulation.surface import Kind
from ..formulation.traces import Traces, layers_of, representation_of
from ..formulation.wetting import surface_of
from ..mesh.geometry.measures import plane_tolerance
from ..mesh.mesh import Mesh
from ..mesh.mirror import mirror_axes
from ..operators.space import continuous_space
from ..physics.problems import Helmholtz, at_frequency, sources_of
from ..physics.sources import PointSource
from .cases import Solved, solve_cases
from .options import Options
from .power.sides import sides_of
from .progress import Progress
from .record import SolutionData, as_solved, record_of
from .tolerance import check_converged, field_accuracy

REST = "rest"
INCIDENT = "incident"


def microphones(problem: Helmholtz, points: np.ndarray) -> Excitation:
    """A case for each of the `points`: a unit monopole there and at its mirror images, with no drive."""
    shares = surface_of(problem).partition.locate(points).share
    if (shares < 1).any():
        raise BnmError(
            f"The microphone at {place(points[shares.argmin()])} is on the surface or outside the fluid; "
            "move it into the fluid, and check that its position is in metres."
        )
    axes = mirror_axes(problem.symmetry, problem.mesh.dim)
    mirrors = list(product(*([1, -1] if axis in axes else [1] for axis in range(problem.mesh.dim))))
    cases = [[PointSource(point * mirror) for mirror in mirrors] for point in points]
    return Excitation(cases, factors=np.zeros((1, 1, 1)))


def _baffled_fields(solved: Solved, cells: np.ndarray) -> np.ndarray:
    """The L2 projection (cells, nodes, cases) of the field onto the masked `cells`, which lie in a baffle."""
    equations, result = solved
    mesh = equations.surface.mesh
    rule = continuous_space(mesh, cells=cells).sample(2 * mesh.order + 3)
    accuracy = field_accuracy(result.estimates.max() or 1)
    fields = [representation_of(equations, own, case, accuracy) for case, own in enumerate(result.values.T)]
    in_front = rule.points + plane_tolerance(mesh.points) * abs(rule.normals)
    values = fields_at(fields, in_front.reshape(-1, mesh.dim)).reshape(*rule.weights.shape, -1)
    tests = rule.shapes.T * rule.weights[:, None]
    return np.linalg.solve(tests @ rule.shapes, tests @ values)


def densities_in(equations: Equations, regions: np.ndarray) -> np.ndarray:
    """The density of the fluid in each of the numbered `regions`."""
    assert isinstance(equations.problem, Helmholtz)
    distinct, same = np.unique(regions, return_inverse=True)
    return np.array([medium_of(equations.problem, equations.surface, one).density for one in distinct])[same]


def shares_of_cells(solved: Solved) -> np.ndarray:
    """(cells, cases): what each cell of the solved mesh gives each of the `microphones`, with its images."""
    equations, result = solved
    surface = equations.surface
    loads = boundary_data_of(equations.problem, surface, Excitation([()])).loads[:, :, 0]
    is_driven = loads.any(axis=1) & surface.is_own
    has_value = surface.has(Kind.VALUE, Kind.THIN_VALUE)
    transfer = np.empty((*loads.shape, len(equations.cases)), complex)
    for case, unknowns in enumerate(result.values.T):
        field, flux = layers_of(equations, unknowns, case, total=True)
        transfer[:, :, case] = np.where(has_value[:, None], flux, -field)
    if (is_baffled := is_driven & surface.has(Kind.BAFFLED)).any():
        transfer[is_baffled] = -_baffled_fields(solved, is_baffled) / 2  # The loads hold the image's too.

    points = np.array([sources[0].singular_points()[0] for sources in equations.given_cases])
    at_microphones = densities_in(equations, surface.partition.locate(points).region)
    ratios = at_microphones / densities_in(equations, surface.front[is_driven])[:, None]
    shares = np.zeros((surface.given_count, len(points)), complex)
    np.add.at(shares, surface.face[is_driven], ratios * np.einsum("cn,cnm->cm", loads, transfer)[is_driven])
    return shares


def _unused(name: str, taken: Sequence[str]) -> str:
    while name in taken:
        name += "_"
    return name


def patch_of_cells(mesh: Mesh) -> tuple[list[str], np.ndarray]:
    """The patches and then the rest, and each cell's own among them: the smallest one that holds it."""
    names = list(mesh.patches)
    owners = np.full(len(mesh.cells), len(names))
    for number in sorted(range(len(names)), key=lambda number: -len(mesh.patches[names[number]])):
        owners[mesh.patches[names[number]]] = number
    return [*names, _unused(REST, names)], owners


def by_patch(mesh: Mesh, shares: np.ndarray) -> np.ndarray:
    """The sums of `shares` (cells, ...) over each of the `patch_of_cells`."""
    names, owners = patch_of_cells(mesh)
    sums = np.zeros((len(names), *shares.shape[1:]), shares.dtype)
    np.add.at(sums, owners, shares)
    return sums


def named_shares(mesh: Mesh, shares: np.ndarray, pressure: complex, has_sources: bool) -> dict[str, complex]:
    """The `shares` of `by_patch` by name, made to add up to the `pressure` that the direct solve found.

    What they leave is the sources' field. Without sources it is the error of the two solves, which each share
    takes in proportion to its size.
    """
    names = patch_of_cells(mesh)[0]
    left = pressure - shares.sum()
    if not has_sources and shares.any():
        shares = shares + left * abs(shares) / abs(shares).sum()
    found = dict(zip(names, shares.tolist(), strict=True))
    if not shares[-1]:
        del found[names[-1]]
    if has_sources:
        found[_unused(INCIDENT, names)] = complex(left)
    return found


def _problem_of(solution: SolutionData, problem: Helmholtz | None) -> Helmholtz:
    """The problem of `solution`, at its frequency and on the mesh that was solved."""
    found = record_of(solution).problem if problem is None else problem
    if found is None:
        raise BnmError(
            "A saved solution does not hold its conditions, which contributions need; give the problem that "
            f"was solved, as {argument('problem')}."
        )
    if not isinstance(found, Helmholtz) or not np.array_equal(found.mesh.cells, solution.mesh.cells):
        raise BnmError("That is not the problem of this solution; give the Helmholtz problem on its mesh.")
    assert solution.frequency is not None
    return replace(at_frequency(found, solution.frequency), mesh=as_solved(solution).mesh)


def _shares_at(solution: SolutionData, problem: Helmholtz, point: ArrayLike) -> np.ndarray:
    rows = point_rows(one_point(point, "The microphone's position"), problem.mesh.dim)
    options = Options(tol=record_of(solution).tol, accuracy=None)
    with collected_warnings(), Progress(False) as progress:  # The first solve gave the same warnings.
        solved = solve_cases(problem, microphones(problem, rows), options, progress)
    check_converged(solved.result, options)
    return shares_of_cells(solved)[:, 0]


def contributions(
    solution: SolutionData, point: ArrayLike, pressure: complex, problem: Helmholtz | None = None
) -> dict[str, complex]:
    """Each patch's share of the `pressure` that `solution` has at `point`."""
    solved = _problem_of(solution, problem)
    shares = by_patch(solved.mesh, _shares_at(solution, solved, point))
    return named_shares(solved.mesh, shares, pressure, bool(sources_of(solved)))


def contribution_density(solution: SolutionData, point: ArrayLike) -> np.ndarray:
    """What a square metre of each cell of the solved mesh adds to the pressure at `point`, in Pa/m^2."""
    problem = _problem_of(solution, None)
    return _shares_at(solution, problem, point) / continuous_space(problem.mesh).rule_weights().sum(axis=1)


def normal_intensity(solution: SolutionData) -> np.ndarray:
    """The active intensity into the fluid at the points of the solution's mesh, in W/m^2.

    A screen's is that of both its sides. On an interface it is that into the region in front.
    """
    solved = as_solved(solution)
    record = record_of(solved)
    whole = record.representation
    sides = sides_of(
        solved.mesh, record.symmetry, Traces(whole, solved.surface, record.cell_flux, record.backs)
    )
    assert solution.frequency is not None and record.density is not None
    densities = np.full(len(sides.cells), record.density, complex)
    if whole.body_densities is not None:
        is_inner = sides.front >= 0
        densities[is_inner] *= whole.body_densities[sides.front[is_inner]]
    velocities = sides.flux / (2j * np.pi * solution.frequency * densities[:, None])
    is_given = sides.face >= 0
    on_faces = np.zeros(solved.mesh.cells.shape)
    np.add.at(on_faces, sides.face[is_given], (sides.pressure * velocities.conj()).real[is_given] / 2)
    values = continuous_space(solved.mesh).average(on_faces)
    if solved is solution:
        return values
    from ..mesh.overlay import SourceSurface

    return (
        SourceSurface(solved.mesh.points, solved.mesh.cells).feet(solution.mesh.points).interpolation @ values
    )
