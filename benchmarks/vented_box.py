"""`bnm speaker` on a vented box with its inside, against the same cabinet sealed and solid.

Both are whole processes on a quarter model, for 50 frequencies from 25 to 100 Hz.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measure import Run, report, run_process, write_cad

import bnm_bempp as bnm

BNM = sys.executable, "-c", "from bnm_bempp.cli.main import main; main()"
WIDTH, DEPTH, WALL = 286, 356, 18  # In mm. The inside holds 20 litres.
CONE_RADIUS, PORT_RADIUS, PORT_LENGTH, PORT_WALL = 65, 25, 120, 4
DRIVER = 're = 5.6\nbl = 7\nmmd = "14 g"\ncms = "1.1 mm/N"\nrms = 0.9\n'


def cabinet(occ: Any, inset: float = 0) -> list[tuple[int, int]]:
    """Its baffle lies in the plane z = 0."""
    side = WIDTH - 2 * inset
    return [(3, occ.addBox(-side / 2, -side / 2, inset - DEPTH, side, side, DEPTH - 2 * inset))]


def vented(occ: Any) -> None:
    shell = occ.cut(cabinet(occ), cabinet(occ, WALL))[0]
    tube = occ.addCylinder(0, 0, -DEPTH, 0, 0, PORT_LENGTH, PORT_RADIUS + PORT_WALL)
    bore = occ.addCylinder(0, 0, -DEPTH - 1, 0, 0, PORT_LENGTH + 2, PORT_RADIUS)
    cutout = occ.addCylinder(0, 0, -WALL - 1, 0, 0, WALL + 2, CONE_RADIUS)
    occ.cut(occ.fuse(shell, [(3, tube)])[0], [(3, bore), (3, cutout)])
    occ.addDisk(0, 0, 0, CONE_RADIUS, CONE_RADIUS)


def sealed(occ: Any) -> None:
    occ.fragment(cabinet(occ), [(2, occ.addDisk(0, 0, 0, CONE_RADIUS, CONE_RADIUS))])


def write_model(path: Path, make: Callable[[Any], None]) -> str:
    """Write a STEP file, and return the name of the cone's face in it."""
    write_cad(path, make)
    mesh = bnm.load_mesh(path, size=0.03)
    distances = np.linalg.norm(mesh.points[mesh.cells], axis=2).max(axis=1)
    return min(mesh.patches, key=lambda face: distances[mesh.patches[face]].max())


def run_speaker(make: Callable[[Any], None], mounting: str) -> Run:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        face = write_model(folder / "box.step", make)
        (folder / "box.toml").write_text(
            f'band = [25, 100]\nsymmetry = "xy"\n[drivers.woofer]\nfaces = "{face}"\n{mounting}\n{DRIVER}'
        )
        return Run(
            *run_process([*BNM, "speaker", "box.step", "box.toml", "--out", "run", "--quiet"], folder), {}
        )


if __name__ == "__main__":
    solid = run_speaker(sealed, 'back_volume = "20 L"')
    hollow = run_speaker(vented, "thin = true")
    report("sealed, without its inside", solid)
    report("vented", hollow, against=solid)
