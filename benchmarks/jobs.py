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


def sphere(k: float, size: float, order: int, tol: float, accuracy: float | None = None) -> dict[str, Any]:
    """The solve counts from the mesh to the scattered field at r = 2, and leaves out imports."""
    mesh, solve = bnm.shapes.sphere(size=size, order=order), bnm.solve
    started = time.perf_counter()
    solution = solve(bnm.Helmholtz(mesh, wavenumber=k, incident=bnm.PlaneWave(ALONG)), tol, accuracy=accuracy)
    field = solution.field(2 * spiral(), "scattered")
    return _summary(solution) | {
        "field": field,
        "cells": len(mesh.cells),
        "solve": time.perf_counter() - started,
    }


def saved_sphere(k: float, path: str) -> dict[str, Any]:
    """At default settings, on a mesh that is read from a file, as a peer's is."""
    with np.load(path) as saved:
        mesh = bnm.Mesh(saved["points"], saved["cells"])
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, incident=bnm.PlaneWave(ALONG)))
    return _summary(solution) | {"field": solution.field(2 * spiral(), "scattered"), "cells": len(mesh.cells)}


def _point_fields(k: complex, centres: np.ndarray) -> tuple[Any, Any]:
    """The field of point sources at the `centres`, and its derivative along normals."""

    def value(points: np.ndarray) -> np.ndarray:
        r = np.linalg.norm(points[..., None, :] - centres, axis=-1)
        return (np.exp(1j * k * r) / r).sum(axis=-1)

    def slope(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        offsets = points[..., None, :] - centres
        r = np.linalg.norm(offsets, axis=-1)
        heights = (offsets * normals[..., None, :]).sum(axis=-1)
        return (np.exp(1j * k * r) * (1j * k * r - 1) / r**3 * heights).sum(axis=-1)

    return value, slope


def _absorbing_wall(value: Any, slope: Any) -> Any:
    """A wall that absorbs 20%, and that moves so that the field before it is `value`."""
    from bnm_bempp.physics.conditions import Condition, Relation

    admittance: Any = bnm.Absorption(0.2).law().a

    class Wall(Condition):
        is_acoustic = True

        def law(self) -> Relation:
            def motion(at: Any) -> np.ndarray:
                return admittance(at) * value(at.points) + slope(at.points, at.into_fluid)

            return Relation(admittance, 1, motion)

    return Wall()


def _scattered_in(lengths: np.ndarray, share: float) -> np.ndarray:
    """Seeded points in a centred box that has this `share` of the `lengths`."""
    return np.random.default_rng(0).uniform(-share / 2, share / 2, (200, 3)) * lengths


def room(k: float, manufactured: bool) -> dict[str, Any]:
    """5 by 4 by 3 m, at default settings. It holds a point source, or the field of three outside it."""
    lengths = np.array([5.0, 4, 3])
    mesh, points = bnm.shapes.box(lengths, size=np.pi / k, order=2), _scattered_in(lengths, 0.9)
    value, slope = _point_fields(k, lengths * spiral(3))
    wall = _absorbing_wall(value, slope) if manufactured else bnm.Absorption(0.2)
    source = None if manufactured else bnm.PointSource((1.1, 0.7, -0.4))
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, side="interior", boundary=wall, incident=source))
    return _summary(solution) | {"field": solution.field(points), "exact": value(points)}


def slab(width: float, medium: str, accuracy: float | None = 2e-2) -> dict[str, Any]:
    """Bone, 6 mm thick, in water at 500 kHz. Its flat triangles are a third of a wavelength in the water.

    The `medium` "both" is the slab in a plane wave. No closed form crosses its faces, so "water" and "bone"
    are manufactured problems on either side of them, with the same mesh and the same operators.
    """
    lengths, frequency = np.array([width, width, 0.006]), 500e3
    mesh = bnm.shapes.box(lengths, size=1500 / frequency / 3)
    water = {"sound_speed": 1500.0, "density": 1000.0}
    outside, inside = 2 * width * spiral(), _scattered_in(lengths, 0.6)
    if medium == "both":
        bone = bnm.Fluid(2800, 1850, attenuation=400)
        problem = bnm.Helmholtz(mesh, frequency, boundary=bone, incident=bnm.PlaneWave(ALONG), **water)
        solution = bnm.solve(problem, accuracy=accuracy)
        return _summary(solution) | {"field": solution.field(outside, "scattered"), "cells": len(mesh.cells)}
    is_bone = medium == "bone"
    k = 2 * np.pi * frequency / 2800 + 46j if is_bone else 2 * np.pi * frequency / 1500
    centres, points = (outside[::70], inside) if is_bone else (inside[:3] * [1, 1, 0], outside)
    value, slope = _point_fields(k, centres)
    side = "interior" if is_bone else "exterior"
    solution = bnm.solve(
        bnm.Helmholtz(mesh, wavenumber=k, side=side, boundary=bnm.Neumann(slope)), accuracy=accuracy
    )
    return _summary(solution) | {"field": solution.field(points), "exact": value(points)}


def order_two(k: float, size: float) -> dict[str, Any]:
    """The assembly within a solve on a new mesh, which any release can run. The kernels are loaded before."""
    from bnm_bempp.formulation import assembly

    seconds, assemble = [], assembly.assemble

    def timed(*arguments: Any, **options: Any) -> Any:
        started = time.perf_counter()
        result = assemble(*arguments, **options)
        seconds.append(time.perf_counter() - started)
        return result

    for module in list(sys.modules.values()) if bnm.solve else ():
        if module.__name__.startswith("bnm_bempp.") and vars(module).get("assemble") is assemble:
            vars(module)["assemble"] = timed
    for wavenumber in (k / 2, k):
        mesh = bnm.shapes.sphere(size=size * k / wavenumber, order=2)
        solution = bnm.solve(
            bnm.Helmholtz(mesh, wavenumber=wavenumber, incident=bnm.PlaneWave(ALONG)), accuracy=None
        )
    return {"assembly": seconds[-1], "field": solution.field(2 * spiral(), "scattered")}


def waveguide(
    path: str, size: float, accuracy: float | None, every: int = 1, tol: float = 1e-2
) -> dict[str, Any]:
    """The quarter in the file at `path`, recessed in a baffle: its field along an arc, from 1 to 16 kHz."""
    mesh = bnm.load_mesh(path, size=size, order=2, open_planes="xyz")
    throat = mesh.points[mesh.cells][..., 2].max(axis=1) < mesh.points[:, 2].min() + 1e-9
    mesh = bnm.Mesh(mesh.points, mesh.cells, {"throat": np.flatnonzero(throat)})
    baffle, drive = bnm.HalfSpace("z"), {"throat": bnm.Velocity(0.01)}
    problem = bnm.Helmholtz(mesh, 1000, boundary=drive, symmetry="xy", half_space=baffle)
    frequencies = np.geomspace(1e3, 16e3, 40)[every - 1 :: every]
    angles = np.radians(np.arange(0, 90, 5))
    arc = 2 * np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    solutions = bnm.sweep(problem, frequencies, tol=tol, accuracy=accuracy, progress=False)
    return {"field": np.array([solution.field(arc) for solution in solutions]), "cells": len(mesh.cells)}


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
