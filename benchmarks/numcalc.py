"""Write a rigid scattering job for NumCalc (Mesh2HRTF's multilevel FMM), and read its result."""

from pathlib import Path

import numpy as np

_FIRST_PROBE = 10_000_000


def _table(path: Path, rows: np.ndarray, first: int, fmt: str) -> None:
    numbered = np.column_stack([first + np.arange(len(rows)), rows])
    np.savetxt(path, numbered, fmt=f"%d {fmt}", header=str(len(rows)), comments="")


def write_job(
    folder: Path, points: np.ndarray, cells: np.ndarray, frequency: float, direction: np.ndarray
) -> None:
    """NumCalc needs an evaluation grid, so it gets the smallest one: a triangle far away."""
    folder.mkdir(parents=True, exist_ok=True)
    _table(folder / "nodes.txt", points, 0, "%.9f %.9f %.9f")
    _table(folder / "elements.txt", cells, 0, "%d %d %d 0 0 0")
    probes = 10 * np.ptp(points) * np.array([[1, 0, 0], [1, 0.01, 0], [1, 0, 0.01]])
    _table(folder / "probes.txt", probes, _FIRST_PROBE, "%.9f %.9f %.9f")
    _table(folder / "grid.txt", _FIRST_PROBE + np.arange(3)[None], _FIRST_PROBE, "%d %d %d 2 0 1")
    x, y, z = direction / np.linalg.norm(direction)
    lines = [
        *("Mesh2HRTF 1.0.0", "rigid scattering", "0 0 0 0 7 0", "1 1 0.000001 0 1 0 0"),
        *("0 2", "0 0 0", f"0.000001 {frequency:.6f} 0"),
        f"2 {len(cells) + 1} {len(points) + 3} 0 0 2 1 4 0",  # The 4 selects the multilevel method.
        *("1 0 0 0 0 0 0", "0 0 0 0", "343 1.21 1.0 0 0 0 0"),
        *("NODES", "nodes.txt", "probes.txt", "ELEMENTS", "elements.txt", "grid.txt"),
        *("BOUNDARY", f"ELEM 0 TO {len(cells) - 1} VELO 0.0 -1 0.0 -1", "RETU"),
        *("PLANE WAVES", f"1 {x:.9f} {y:.9f} {z:.9f} 1.0 -1 0.0 -1", "POST PROCESS", "END"),
    ]
    (folder / "NC.inp").write_text("\n##\n".join(lines) + "\n")


def read_surface(folder: Path) -> np.ndarray:
    """The pressure at the centroid of each triangle."""
    values = np.loadtxt(folder / "be.out" / "be.1" / "pBoundary", skiprows=3)
    return values[:, 1] + 1j * values[:, 2]
