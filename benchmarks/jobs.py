"""What each timed process does: `jobs.py NAME ARGUMENTS.json RESULT.npz`."""

import json
import sys
import time
from typing import Any

import numpy as np

import bnm_bempp as bnm

ALONG = np.array([1.0, 2.0, 2.0]) / 3


def spiral(count: int = 200) -> np.ndarray:
    z = 1 - (2 * np.arange(count) + 1) / count
    ring = np.sqrt(1 - z**2) * np.exp(2.4j * np.arange(count))
    return np.column_stack([ring.real, ring.imag, z])


def refined(path: str, splits: int) -> Any:
    mesh = bnm.load_mesh(path, unit="mm")
    for _ in range(splits):
        from bnm_bempp.mesh.refine import subdivide

        mesh = subdivide(mesh)
    return mesh


def _summary(solution: Any) -> dict[str, Any]:
    return {"surface": solution.surface, "neurons": solution.neurons, "estimate": solution.total_error}


def head(
    path: str,
    frequency: float = 4000,
    splits: int = 0,
    tol: float = 1e-2,
    points: int = 0,
    accuracy: float | None = None,
) -> dict[str, Any]:
    problem = bnm.Helmholtz(refined(path, splits), frequency, incident=bnm.PlaneWave(ALONG))
    started = time.perf_counter()
    solution = bnm.solve(problem, tol, accuracy=accuracy)
    result = _summary(solution) | {"solve": time.perf_counter() - started}
    result["far_field"] = solution.far_field(spiral())
    if points:
        low, high = problem.mesh.points.min(axis=0), problem.mesh.points.max(axis=0)
        where = np.random.default_rng(0).uniform(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, (points, 3))
        started = time.perf_counter()
        values = solution.field(where)
        result |= {
            "field": time.perf_counter() - started,
            "values": values[:500],
            "direct": solution.field(where[:500]),
        }
    return result


def sweep(path: str, frequencies: list[float], tol: float = 1e-2) -> dict[str, Any]:
    problem = bnm.Helmholtz(refined(path, 0), frequencies[0], incident=bnm.PlaneWave(ALONG))
    summaries = [_summary(solution) for solution in bnm.sweep(problem, frequencies, tol=tol, accuracy=None)]
    return {name: np.array([summary[name] for summary in summaries]) for name in summaries[0]}


def assembly(path: str) -> dict[str, Any]:
    """The operator alone, on a mesh whose layout has been made."""
    from bnm_bempp.formulation.assembly import assemble
    from bnm_bempp.formulation.boundary_data import Excitation
    from bnm_bempp.formulation.equations import Equations

    equations = Equations(bnm.Helmholtz(refined(path, 1), 8000), Excitation([[bnm.PlaneWave(ALONG)]]), True)
    assemble(equations, 5e-4)
    started = time.perf_counter()
    assemble(equations, 5e-4)
    return {"assembly": time.perf_counter() - started}


def horn(path: str, splits: int, whole: bool) -> dict[str, Any]:
    from bnm_bempp.mesh.mirror import unfold

    mesh = refined(path, splits)
    mesh, planes = (unfold(mesh, "xy").mesh, "") if whole else (mesh, "xy")
    problem = bnm.Helmholtz(mesh, 2000, boundary={"SD1D1001": bnm.Velocity(1.0)}, symmetry=planes)
    bnm.solve(bnm.Helmholtz(refined(path, 0), 500, boundary=problem.boundary, symmetry="xy"), accuracy=None)
    started = time.perf_counter()
    solution = bnm.solve(problem, accuracy=None)
    return _summary(solution) | {"solve": time.perf_counter() - started, "cells": len(mesh.cells)}


def sphere(k: float, size: float, order: int, tol: float) -> dict[str, Any]:
    """The solve counts from the mesh to the scattered field at r = 2, and leaves out imports."""
    mesh, solve = bnm.shapes.sphere(size=size, order=order), bnm.solve
    started = time.perf_counter()
    solution = solve(bnm.Helmholtz(mesh, wavenumber=k, incident=bnm.PlaneWave(ALONG)), tol, accuracy=None)
    field = solution.field(2 * spiral(), "scattered")
    return _summary(solution) | {
        "field": field,
        "cells": len(mesh.cells),
        "solve": time.perf_counter() - started,
    }


def ngsolve_sphere(k: float, **settings: Any) -> dict[str, Any]:
    from ngsolve_sphere import scattered_field

    field, cells, seconds = scattered_field(k, ALONG, 2 * spiral(), **settings)
    return {"field": field, "cells": cells, "solve": seconds}


def hrtf(
    path: str,
    frequencies: list[float],
    positions: str,
    ears: list[list[float]],
    tol: float = 1e-2,
    interpolate: bool | None = None,
    accuracy: float | None = 2e-2,
) -> dict[str, Any]:
    """`positions` is a file of them. The SOFA file is written beside it."""
    problem = bnm.Helmholtz(refined(path, 0), frequencies[0])
    found = bnm.hrtf(
        problem, frequencies, positions, ears, tol, progress=False, interpolate=interpolate, accuracy=accuracy
    )
    found.save(positions + ".sofa", overwrite=True)
    names = ("frequencies", "values", "interpolated", "error_estimate", "total_error", "converged")
    return {name: getattr(found, name) for name in names}


def _bempp_rigid(mesh: Any, k: float, plugin: bool = False) -> Any:
    """A plain bempp-cl script on OpenCL: assemble K and W, then GMRES; or `lstsq` in its place."""
    import bempp_cl.api as api

    api.DEFAULT_DEVICE_INTERFACE = "opencl"
    space, mu = api.function_space(api.Grid(mesh.points.T.copy(), mesh.cells.T.copy()), "P", 1), 1j / (k + 1)

    @api.complex_callable
    def incident(x: Any, normal: Any, domain: Any, result: Any) -> None:
        result[0] = -np.exp(1j * k * np.dot(ALONG, x)) * (1 + mu * 1j * k * np.dot(ALONG, normal))

    right = api.GridFunction(space, fun=incident)
    spaces, helmholtz = (space, space, space), api.operators.boundary.helmholtz
    started = time.perf_counter()
    operator = helmholtz.double_layer(*spaces, k) - mu * helmholtz.hypersingular(*spaces, k)
    operator -= 0.5 * api.operators.boundary.sparse.identity(*spaces)
    field, _ = (
        bnm.lstsq(operator, right, 1e-2) if plugin else api.gmres(operator, right, 1e-3, use_strong_form=True)
    )
    return field, time.perf_counter() - started


def bempp_head(path: str, plugin: bool = False) -> dict[str, Any]:
    field, seconds = _bempp_rigid(refined(path, 0), 2 * np.pi * 4000 / 343, plugin)
    return {"surface": field.coefficients, "solve": seconds}


def bempp_sphere(k: float, size: float) -> dict[str, Any]:
    import bempp_cl.api as api

    mesh = bnm.shapes.sphere(size=size)
    field, seconds = _bempp_rigid(mesh, k)
    values = api.operators.potential.helmholtz.double_layer(field.space, 2 * spiral().T, k) * field
    return {"field": values[0], "cells": len(mesh.cells), "solve": seconds}


if __name__ == "__main__":
    np.savez(sys.argv[3], **globals()[sys.argv[1]](**json.loads(sys.argv[2])))
