"""Whole bempp-cl scripts as new processes: plain, and under `bnm run`.

python benchmarks/whole_scripts.py FOLDER [--only NAME ...] [--size EDGE] [--without-bempp | --without-bnm]

FOLDER keeps the grids, and plain bempp-cl's times and results, which take minutes and are found only once.
Run it twice: the first run fills the kernel cache. "head" runs under `bnm run` alone, for its memory.
Plain bempp-cl cannot run "maxwell_calderon" without Exafmm, so that is compared with Mie's series.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import meshio
import numpy as np
from measure import relative

import bnm_bempp as bnm

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from mie_series import mie_far_field

SCRIPTS = Path(__file__).parent / "bempp_scripts"
BNM_RUN = ("-c", "from bnm_bempp.cli.main import main; main()", "run")
CASES = [path.stem for path in sorted(SCRIPTS.glob("*.py"))]
BODIES = {"maxwell_screen": "screen", "maxwell_calderon": "sphere"}  # The others are on an ellipsoid.
CALDERON_WAVENUMBER = 2.0
HEAD_WAVENUMBER = 2 * np.pi * 4000 / 343


def write_grid(path, points, cells, segments):
    tags = {"gmsh:physical": [segments], "gmsh:geometrical": [segments]}
    meshio.write_points_cells(path, points, [("triangle", cells)], cell_data=tags, file_format="gmsh22")


def write_body(path, body, size):
    """The ellipsoid has two caps, the segments 2 and 3. The screen is a disc of about as many triangles."""
    mesh = bnm.shapes.disc(size=size / 2.1) if body == "screen" else bnm.shapes.sphere(size=size)
    centres = mesh.points[mesh.cells].mean(axis=1)
    segments = np.select([centres[:, 0] > 0.85, centres[:, 2] > 0.9], [2, 3], 1)
    write_grid(path, mesh.points * ([1, 0.8, 0.9] if body == "ellipsoid" else 1), mesh.cells, segments)
    return len(segments)


def measured(*arguments):
    """Seconds on the clock and of the processor, and the peak gigabytes, of a new Python process."""
    started = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    seconds = time.perf_counter() - started
    return {"wall": seconds, "cpu": usage.ru_utime + usage.ru_stime, "memory": usage.ru_maxrss * 1024 / 1e9}


def compare(name, options):
    script, body = SCRIPTS / f"{name}.py", BODIES.get(name, "ellipsoid")
    grid, record = options.folder / f"{body}.msh", options.folder / f"{name}.json"
    theirs, ours = (options.folder / f"{name}-{who}.npz" for who in ("bempp", "bnm"))
    triangles = write_body(grid, body, options.size)
    if not record.exists() and not options.without_bempp and body != "sphere":
        record.write_text(json.dumps(measured(script, grid, theirs)))
    if options.without_bnm:
        return
    fast = measured(*BNM_RUN, script, grid, ours)
    line = f"{name:<22}{triangles:>6} triangles  bnm run {fast['wall']:5.1f} s (cpu {fast['cpu']:.1f})"
    if record.exists():
        slow, found, expected = json.loads(record.read_text()), np.load(ours), np.load(theirs)
        line += (
            f"  plain {slow['wall']:5.1f} s (cpu {slow['cpu']:.1f})"
            f"  ratio {slow['wall'] / fast['wall']:.1f} (cpu {slow['cpu'] / fast['cpu']:.1f})"
            f"  difference {max(relative(found[key], expected[key]) for key in expected):.1e}"
        )
    if body == "sphere":
        angles = np.linspace(0, 2 * np.pi, 360)
        expected = mie_far_field(
            np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)]), CALDERON_WAVENUMBER
        )
        line += f"  from Mie's series {relative(np.load(ours)['far'].T, expected):.1e}"
    print(line, flush=True)


def head(options):
    mesh = bnm.load_mesh(options.data / "meshes" / "head_mesh2hrtf.ply", unit="mm")
    grid, result = options.folder / "head.msh", options.folder / "head-bnm.npz"
    write_grid(grid, mesh.points, mesh.cells, np.ones(len(mesh.cells), int))
    fast = measured(*BNM_RUN, SCRIPTS / "rigid_gmres.py", grid, result, HEAD_WAVENUMBER)
    expected = np.load(options.data / "reference" / "head_4000Hz_bempp.npz")["surface"]
    print(
        f"{'head':<22}{len(mesh.cells):>6} triangles  bnm run {fast['wall']:5.1f} s (cpu {fast['cpu']:.1f})"
        f"  {fast['memory']:.2f} GB  difference {relative(np.load(result)['surface'], expected):.1e}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=[*CASES, "head"], default=[*CASES, "head"])
    parser.add_argument(
        "--size", type=float, default=0.1, help="0.1 gives 3,438 triangles, and 0.4 about 200"
    )
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--without-bempp", action="store_true", help="do not run plain bempp-cl")
    parser.add_argument("--without-bnm", action="store_true", help="only record plain bempp-cl")
    options = parser.parse_args()
    options.folder /= f"size-{options.size:g}"
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        if name != "head":
            compare(name, options)
        elif not options.without_bnm:
            head(options)


if __name__ == "__main__":
    main()
