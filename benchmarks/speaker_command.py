"""`bnm speaker` on the sample two-way cabinet, from CAD to report, against one solve at the top frequency.

python benchmarks/speaker_command.py [--top HZ] [--whole] [--out FOLDER]
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from measure import run_process

import bnm_bempp as bnm
from bnm_bempp.cli.speaker.model import Model, placed
from bnm_bempp.cli.speaker.settings import read_settings

SAMPLES = Path(__file__).resolve().parents[1] / "meshes"
SAMPLE = SAMPLES / "loudspeaker.toml"
DRIVERS = "drivers.toml"


def solve_one(out: Path, frequency: float) -> None:
    """One frequency, from the CAD file to the default accuracy."""
    settings = read_settings(out / DRIVERS)
    model = Model(SAMPLES / "loudspeaker.step", settings, SimpleNamespace(time_limit=120))
    problem, drivers = placed(settings, model.coarse)
    bnm.loudspeaker(problem, [frequency], drivers, progress=False)


def print_times(out: Path, top: float) -> None:
    command = [sys.executable, "-c", "from bnm_bempp.cli.main import main; main()", "speaker", "--quiet"]
    command += [str(SAMPLES / "loudspeaker.step"), str(out / DRIVERS), "--out", str(out)]
    seconds, gigabytes = run_process([*command, "--overwrite"])
    count = len(np.loadtxt(out / "spinorama.csv", delimiter=",", skiprows=1, usecols=0))
    print(f"{count} frequencies: {seconds:.1f} s, {gigabytes:.2f} GB", flush=True)
    single, gigabytes = run_process([sys.executable, __file__, "--single", f"--top={top}", f"--out={out}"])
    print(f"One solve at {top:,.0f} Hz: {single:.1f} s, {gigabytes:.2f} GB")
    print(f"The command takes {seconds / single:.1f} times as long", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    low, high = read_settings(SAMPLE).band
    parser.add_argument("--top", type=float, default=high, help="the highest frequency, in Hz")
    parser.add_argument("--whole", action="store_true", help="solve without the symmetry plane")
    parser.add_argument("--out", type=Path, help="keep the results in this folder")
    parser.add_argument("--single", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.out or Path(scratch)
        if given.single:
            solve_one(folder, given.top)
        else:
            text = re.sub("band =.*", f"band = [{low}, {given.top}]", SAMPLE.read_text())
            folder.mkdir(parents=True, exist_ok=True)
            (folder / DRIVERS).write_text(re.sub("symmetry.*", "", text) if given.whole else text)
            print_times(folder, given.top)
