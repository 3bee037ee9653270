"""Write a job on a rigid body for NumCalc (Mesh2HRTF's multilevel FMM), and read its result."""

from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

_FIRST_PROBE = 10_000_000
SOUND_SPEED, DENSITY = 343.0, 1.21
_EAR_VELOCITY = 0.1  # In m/s, as Mesh2HRTF sets it.


def _table(path: Path, rows: np.ndarray, first: int, fmt: str) -> None:
    numbered = np.column_stack([first + np.arange(len(rows)), rows])
    np.savetxt(path, numbered, fmt=f"%d {fmt}", header=str(len(rows)), comments="")


def _write(
    folder: Path,
    body: tuple[np.ndarray, np.ndarray],
    grid: tuple[np.ndarray, np.ndarray],
    frequency: float,
    boundary: str,
    waves: list[str],
) -> None:
    """The `body` and the evaluation `grid` are each points and triangles."""
    (points, cells), (probes, faces) = body, grid
    folder.mkdir(parents=True, exist_ok=True)
    _table(folder / "nodes.txt", points, 0, "%.9f %.9f %.9f")
    _table(folder / "elements.txt", cells, 0, "%d %d %d 0 0 0")
    _table(folder / "probes.txt", probes, _FIRST_PROBE, "%.9f %.9f %.9f")
    _table(folder / "grid.txt", _FIRST_PROBE + faces, _FIRST_PROBE, "%d %d %d 2 0 1")
    lines = [
        *("Mesh2HRTF 1.0.0", "rigid body", "0 0 0 0 7 0", "1 1 0.000001 0 1 0 0"),
        *("0 2", "0 0 0", f"0.000001 {frequency:.6f} 0"),
        # The 4 selects the multilevel method.
        f"2 {len(cells) + len(faces)} {len(points) + len(probes)} 0 0 2 1 4 0",
        *(f"{len(waves)} 0 0 0 0 0 0", "0 0 0 0", f"{SOUND_SPEED} {DENSITY} 1.0 0 0 0 0"),
        *("NODES", "nodes.txt", "probes.txt", "ELEMENTS", "elements.txt", "grid.txt"),
        *("BOUNDARY", boundary, "RETU"),
        *(["PLANE WAVES", *waves] if waves else []),
        *("POST PROCESS", "END"),
    ]
    (folder / "NC.inp").write_text("\n##\n".join(lines) + "\n")


def write_job(
    folder: Path,
    points: np.ndarray,
    cells: np.ndarray,
    frequency: float,
    direction: np.ndarray,
    positions: np.ndarray | None = None,
) -> None:
    """Scatter a plane wave. The grid is the `positions` on a sphere, or else one triangle far away."""
    probes = 10 * np.ptp(points) * np.array([[1, 0, 0], [1, 0.01, 0], [1, 0, 0.01]])
    grid = (probes, np.arange(3)[None]) if positions is None else (positions, ConvexHull(positions).simplices)
    x, y, z = direction / np.linalg.norm(direction)
    rigid, wave = f"ELEM 0 TO {len(cells) - 1} VELO 0.0 -1 0.0 -1", f"1 {x:.9f} {y:.9f} {z:.9f} 1.0 -1 0.0 -1"
    _write(folder, (points, cells), grid, frequency, rigid, [wave])


def write_ear_job(
    folder: Path, points: np.ndarray, cells: np.ndarray, frequency: float, ear: int, positions: np.ndarray
) -> None:
    """As Mesh2HRTF does: the triangle `ear` vibrates, and the `positions`, on a sphere, are the grid."""
    vibrating = f"ELEM {ear} TO {ear} VELO {_EAR_VELOCITY} -1 0.0 -1"
    _write(folder, (points, cells), (positions, ConvexHull(positions).simplices), frequency, vibrating, [])


def read_field(folder: Path) -> np.ndarray:
    """The total pressure on the evaluation grid."""
    values = np.loadtxt(folder / "be.out" / "be.1" / "pEvalGrid", skiprows=3)
    return values[:, 1] + 1j * values[:, 2]


def read_hrtf(folder: Path, frequency: float, ear_area: float, positions: np.ndarray) -> np.ndarray:
    """The pressure of an ear job at the `positions`, over that of the same source alone at the origin."""
    omega, distances = 2 * np.pi * frequency, np.linalg.norm(positions, axis=1)
    strength = -1j * omega * DENSITY * _EAR_VELOCITY * ear_area
    free = strength * np.exp(1j * omega / SOUND_SPEED * distances) / (4 * np.pi * distances)
    return read_field(folder) / free


def read_surface(folder: Path) -> np.ndarray:
    """The pressure at the centroid of each triangle."""
    values = np.loadtxt(folder / "be.out" / "be.1" / "pBoundary", skiprows=3)
    return values[:, 1] + 1j * values[:, 2]
