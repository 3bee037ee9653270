"""`bnm speaker` on the sample two-way cabinet, from CAD to report, against one solve at the top frequency.

python benchmarks/speaker_command.py [--top HZ] [--whole] [--steps] [--out FOLDER]
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import run_process

import bnm_bempp as bnm
from bnm_bempp.cli.speaker.model import placed
from bnm_bempp.cli.speaker.settings import read_settings
from bnm_bempp.solver.saving import read_mesh
from bnm_bempp.storage.archive import read_archive
from bnm_bempp.storage.run_folder import BANDS, frequency_files
from bnm_bempp.studies.loudspeaker.speaker import Loudspeaker

SAMPLES = Path(__file__).resolve().parents[1] / "meshes"
SAMPLE = SAMPLES / "loudspeaker.toml"
DRIVERS = "drivers.toml"


def solved(out: Path, top: float, frequency: float) -> Loudspeaker:
    """One frequency, on the mesh of the band that ends at `top`."""
    settings = read_settings(out / DRIVERS)
    with read_archive(frequency_files(out / BANDS)[top], "mesh") as archive:
        problem, drivers = placed(settings, read_mesh(archive))
    return bnm.loudspeaker(problem, [frequency], drivers, origin=settings.origin, progress=False)


def print_steps(out: Path) -> None:
    """Each join on the meshes of both its bands: each driver's level, within 20 dB of its loudest angle."""
    tops = list(frequency_files(out / BANDS))
    for join, above in zip(tops, tops[1:], strict=False):
        pair, on_axis, anywhere = [solved(out, top, join) for top in (join, above)], 0.0, 0.0
        for name in pair[0].drivers:
            for plane in ("horizontal", "vertical"):
                angles = range(0, 360, 10)
                coarse, fine = (own.polar(plane, angles, drive={name: 1}).levels[0] for own in pair)
                on_axis = max(on_axis, abs(coarse - fine)[0])
                anywhere = max(anywhere, abs(coarse - fine)[fine > fine.max() - 20].max())
        print(f"Step at {join:,.0f} Hz: {on_axis:.3f} dB on the axis, {anywhere:.3f} dB at most", flush=True)


def print_times(out: Path, top: float) -> None:
    command = [sys.executable, "-c", "from bnm_bempp.cli.main import main; main()", "speaker", "--quiet"]
    command += [str(SAMPLES / "loudspeaker.step"), str(out / DRIVERS), "--out", str(out)]
    seconds, gigabytes = run_process([*command, "--overwrite"])
    count = len(np.loadtxt(out / "spinorama.csv", delimiter=",", skiprows=1, usecols=0))
    meshes = len(frequency_files(out / BANDS))
    print(f"{count} frequencies on {meshes} meshes: {seconds:.1f} s, {gigabytes:.2f} GB", flush=True)
    single, gigabytes = run_process([sys.executable, __file__, "--single", f"--top={top}", f"--out={out}"])
    print(f"One solve at {top:,.0f} Hz, on the same mesh: {single:.1f} s, {gigabytes:.2f} GB")
    print(f"The command takes {seconds / single:.1f} times as long", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    low, high = read_settings(SAMPLE).band
    parser.add_argument("--top", type=float, default=high, help="the highest frequency, in Hz")
    parser.add_argument("--whole", action="store_true", help="solve without the symmetry plane")
    parser.add_argument("--steps", action="store_true", help="measure the steps between bands, not the time")
    parser.add_argument("--out", type=Path, help="keep the results in this folder")
    parser.add_argument("--single", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.out or Path(scratch)
        if given.single:
            solved(folder, given.top, given.top)
            sys.exit()
        if not (given.steps and (folder / BANDS).exists()):
            text = re.sub("band =.*", f"band = [{low}, {given.top}]", SAMPLE.read_text())
            folder.mkdir(parents=True, exist_ok=True)
            (folder / DRIVERS).write_text(re.sub("symmetry.*", "", text) if given.whole else text)
            print_times(folder, given.top)
        if given.steps:
            print_steps(folder)
