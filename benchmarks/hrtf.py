"""A full HRTF set from a scan in millimetres, against the scan as meshed and against NumCalc.

The ears are where the y axis leaves the head. Run it with a warm kernel cache, on a quiet machine.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import jobs
import numcalc
import numpy as np
from measure import Run, relative, report, run_job, run_process

import bnm_bempp as bnm

STEP, POSITIONS = 125.0, 1.2 * jobs.spiral(1550)  # In Hz, and in metres.
TOL, TIGHT_TOL = 1e-2, 1e-3
RANGE_DB = 20  # Levels count down to this far under an ear's loudest position at that frequency.


def ear_cells(mesh: bnm.Mesh) -> list[int]:
    """The triangle on each side, left first, whose centre is nearest to the y axis."""
    x, y, z = mesh.points[mesh.cells].mean(axis=1).T
    return [int(np.where(side * y > 0, np.hypot(x, z), np.inf).argmin()) for side in (1, -1)]


def differences_db(values: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """The differences of level at the positions in range. Positions are the first axis."""
    in_range = abs(exact) >= 10 ** (-RANGE_DB / 20) * abs(exact).max(axis=0)
    return abs(20 * np.log10(abs(values / exact)))[in_range]


def spanning(count: int, candidates: np.ndarray) -> np.ndarray:
    """The candidates nearest to `count` even steps from the first to the last."""
    steps = np.linspace(candidates[0], candidates[-1], count)
    return np.unique(candidates[abs(candidates - steps[:, None]).argmin(axis=1)])


def time_numcalc(binary: Path, mesh: bnm.Mesh, frequency: float, folder: Path) -> Run:
    """Both ears at once, a process each. The result has their `values`, (positions, 2 ears)."""
    ears, folders = ear_cells(mesh), [folder / f"{frequency:g}_{side}" for side in ("left", "right")]
    for own, ear in zip(folders, ears, strict=True):
        numcalc.write_ear_job(own, mesh.points, mesh.cells, frequency, ear, POSITIONS)
    with ThreadPoolExecutor(2) as pool:
        seconds, peaks = zip(*pool.map(lambda own: run_process([str(binary)], own, 1), folders), strict=True)
    a, b, c = mesh.points[mesh.cells[ears]].transpose(1, 0, 2)
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
    values = [
        numcalc.read_hrtf(own, frequency, area, POSITIONS) for own, area in zip(folders, areas, strict=True)
    ]
    # Over a band neither core waits for the other, so the two times are averaged.
    return Run(float(np.mean(seconds)), sum(peaks), {"values": np.column_stack(values)})


def compare_numcalc(binary: Path, mesh: bnm.Mesh, timed: np.ndarray, ours: Run, folder: Path) -> None:
    band, runs = ours.result["frequencies"], []
    for frequency in timed:
        runs.append(run := time_numcalc(binary, mesh, frequency, folder))
        own = ours.result["values"][:, :, np.searchsorted(band, frequency)]
        left, right = (relative(run.result["values"][:, ear], own[:, ear]) for ear in (0, 1))
        note = f"differs from ours by {left:.1e} (left) and {right:.1e} (right)"
        report(f"  NumCalc at {frequency:g} Hz, an ear on each core", run, note=note)
    seconds = float(np.interp(band, timed, [run.seconds for run in runs]).sum())
    scaled = Run(seconds, max(run.gigabytes for run in runs), {})
    report(f"NumCalc, scaled to {len(band)} frequencies", scaled, against=ours)
    print(f"  Not run in full: its time is interpolated linearly over frequency from the {len(timed)} above.")
    if timed[0] > band[0] or timed[-1] < band[-1]:
        print("  Beyond those, it is taken as that of the nearest.")


@click.command(help=__doc__)
@click.argument("path", type=click.Path(exists=True, dir_okay=False))
@click.option("--count", default=160, type=click.IntRange(1), help=f"Frequencies, in steps of {STEP:g} Hz.")
@click.option("--checks", default=6, type=click.IntRange(1), help="Frequencies to solve again, tightly.")
@click.option(
    "--numcalc", "binary", type=click.Path(exists=True, resolve_path=True, path_type=Path), help="NumCalc."
)
@click.option(
    "--numcalc-at",
    default="1000,8000,14000,20000",
    show_default=True,
    help="Frequencies of the band at which NumCalc is timed, in Hz.",
)
@click.option(
    "--graded", type=click.Path(exists=True), help="A graded mesh for NumCalc, in place of the scan."
)
@click.option("--accuracy", default=2e-2, show_default=True, help="0 solves the scan as meshed.")
def main(
    path: str,
    count: int,
    checks: int,
    binary: Path | None,
    numcalc_at: str,
    graded: str | None,
    accuracy: float,
) -> None:
    band, timed = STEP * np.arange(1, count + 1), np.unique([float(word) for word in numcalc_at.split(",")])
    if binary and not np.isin(timed, band).all():
        raise click.BadParameter(f"give multiples of {STEP:g} up to {band[-1]:g}", param_hint="--numcalc-at")
    mesh = bnm.load_mesh(path, unit="mm")
    ears = mesh.points[mesh.cells[ear_cells(mesh)]].mean(axis=1)
    print(f"{len(mesh.cells):,} triangles, {len(POSITIONS):,} positions, ears at {ears.round(4).tolist()} m")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(positions := f"{folder}/positions.txt", POSITIONS)
        head = {"path": path, "positions": positions, "ears": ears.tolist()}
        ours = run_job("hrtf", frequencies=band.tolist(), tol=TOL, accuracy=accuracy or None, **head)
        if len(ours.result["frequencies"]) < count:
            raise SystemExit("Some frequencies failed.")
        between = band[ours.result["interpolated"]]
        note = f"{count - len(between)} solved, estimate {ours.result['total_error']:.1e}"
        note += "" if ours.result["converged"] else ", NOT converged"
        report(f"Both ears, {count} frequencies to {band[-1]:g} Hz", ours, note=note)

        checked = spanning(checks, between if len(between) else band)
        tight = run_job(
            "hrtf", frequencies=checked.tolist(), tol=TIGHT_TOL, interpolate=False, accuracy=None, **head
        )
        if len(tight.result["frequencies"]) < len(checked) or not tight.result["converged"]:
            raise SystemExit("The tight solves missed their tolerance.")
        values = ours.result["values"][:, :, np.isin(band, checked)]
        for index, frequency in enumerate(checked):
            found = differences_db(values[..., index], tight.result["values"][..., index])
            print(f"  {frequency:7g} Hz: 95% within {np.percentile(found, 95):.2f} dB")
        found = differences_db(values, tight.result["values"])
        print(
            f"Against the scan as meshed, at tol={TIGHT_TOL:g} and {len(checked)} frequencies: "
            f"{(found <= 1).mean():.1%} of the values within {RANGE_DB} dB of the loudest are within 1 dB",
            flush=True,
        )
        if binary:
            compare_numcalc(
                binary, bnm.load_mesh(graded, unit="mm") if graded else mesh, timed, ours, Path(folder)
            )


if __name__ == "__main__":
    main()
