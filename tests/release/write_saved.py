"""Write `saved/`, which stands for what users of release 74aa963 have on their disks.

Run it with a checkout of 74aa963, never with later code. From `tests/`:

    PYTHONPATH=<that checkout> python -m release.write_saved
"""

import json
import os
import pickle
import shutil
from pathlib import Path

import gmsh
import numpy as np
from release import jobs
from release.interface import command_interface, python_interface
from release.jobs import ADDED, SAVED, STARTED, readings

import bnm_bempp as bnm


def write_inputs():
    points, cells = jobs.ball()
    lines = [f"v {x:.8f} {y:.8f} {z:.8f}" for x, y, z in points] + [f"f {a} {b} {c}" for a, b, c in cells + 1]
    Path("ball.obj").write_text("\n".join(lines) + "\n")
    gmsh.initialize()
    gmsh.model.occ.addBox(-100, -15, -10, 200, 30, 20)
    gmsh.model.occ.synchronize()
    gmsh.write("block.brep")
    gmsh.finalize()


def write_folders():
    """Return what each folder gives once it is resumed, which is done on a copy."""
    values, every = {}, sorted([*STARTED, ADDED])
    for name, sweep in (("mixed", jobs.mixed_sweep), ("fluid_and_screen", jobs.fluid_and_screen_sweep)):
        sweep(STARTED, name)
        for solution in sweep(every, shutil.copytree(name, f"resumed/{name}")):
            values |= {f"{name} {solution.frequency:g} {key}": own for key, own in readings(solution).items()}
    jobs.hrtf(STARTED, "hrtf")
    values["hrtf"] = jobs.hrtf(every, shutil.copytree("hrtf", "resumed/hrtf")).values
    for name in jobs.COMMANDS:
        assert jobs.command(name, STARTED) == 0
        shutil.rmtree(f"{name}/surfaces", ignore_errors=True)  # They are large, and are only ever written.
        copy = shutil.copytree(name, f"resumed/{name}")
        assert jobs.command(name, every, "--resume", "--out", copy) == 0
        written = "backscatter.csv" if name == "backscatter" else "far_field.csv"
        values |= {f"{name} {key}": own for key, own in jobs.table(f"{copy}/{written}").items()}
    shutil.rmtree("resumed")
    return values


def write_objects():
    drop = bnm.Helmholtz(
        bnm.Mesh(*jobs.ball()), 300, boundary=bnm.Fluid(400.0, 2.0, 0.1), incident=bnm.PlaneWave((1, 2, 2))
    )
    fluid = bnm.solve(drop)
    fluid.save("fluid.npz")
    problem = jobs.mixed_problem(velocity=1e-3)
    solution, sweep = bnm.solve(problem), jobs.fluid_and_screen_sweep(STARTED, None)
    hrtf = jobs.hrtf(STARTED, None)
    values = {"hrtf.pickle": hrtf.values}
    for name, own in (("fluid.npz", fluid), ("solution.pickle", solution), ("sweep.pickle", sweep[1])):
        values |= {f"{name} {key}": value for key, value in readings(own).items()}
    pickled = {
        "shape_mesh": bnm.shapes.sphere(0.1, 0.1),
        "cad_mesh": bnm.load_mesh("block.brep", "mm", 0.06),
        "problem": problem,
        "solution": solution,
        "sweep": sweep,
        "hrtf": hrtf,
    }
    for name, thing in pickled.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(thing))
    for name in ("shape_mesh", "cad_mesh"):
        wave = bnm.Helmholtz(pickled[name], 300, incident=bnm.PlaneWave((1, 2, 2)))
        values[f"{name} mesh_error"] = bnm.solve(wave, 1e-3, mesh_error=True).mesh_error
        values[f"{name} points"] = pickled[name].points
    return values


def write_interface():
    for name, found in (("python", python_interface()), ("command", command_interface())):
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        Path(f"{name}_interface.json").write_text("{\n" + lines + "\n}\n")


if __name__ == "__main__":
    shutil.rmtree(SAVED, ignore_errors=True)
    SAVED.mkdir()
    os.chdir(SAVED)
    write_inputs()
    np.savez_compressed("values.npz", gmsh=gmsh.__version__, **write_folders(), **write_objects())
    write_interface()
