"""`bnm speaker` on the sample two-way cabinet, from CAD to report, and the true error of its FRD files.

python benchmarks/speaker_command.py time FOLDER [--top HZ]
python benchmarks/speaker_command.py errors FOLDER
"""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
from measure import relative, run_process

import bnm_bempp as bnm
from bnm_bempp.cli.speaker.model import Model, placed
from bnm_bempp.cli.speaker.settings import read_settings

SAMPLES = Path(__file__).resolve().parents[1] / "meshes"
MODEL = SAMPLES / "loudspeaker.step"
DRIVERS = "drivers.toml"
ANGLES = np.arange(-170, 181, 10)
CHECKED = (250.0, 1414.21, 5039.68, 16000.0)  # In Hz. They are among the command's frequencies.
EXACT = 3e-3  # The accuracy of the solves that stand for the truth.


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command("time")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--top", default=16000.0, help="The highest frequency, in Hz.")
def time_command(folder: Path, top: float) -> None:
    """Run the command anew in FOLDER."""
    folder.mkdir(parents=True, exist_ok=True)
    text = (SAMPLES / "loudspeaker.toml").read_text()
    (folder / DRIVERS).write_text(re.sub("band =.*", f"band = [20, {top}]", text))
    command = [sys.executable, "-c", "from bnm_bempp.cli.main import main; main()", "speaker", "--quiet"]
    command += [str(MODEL), str(folder / DRIVERS), "--out", str(folder), "--overwrite"]
    seconds, gigabytes = run_process(command)
    table = np.genfromtxt(folder / "directivity.csv", delimiter=",", names=True)
    estimate = table["total_error"].max()
    print(f"{len(table)} frequencies: {seconds:.1f} s, {gigabytes:.2f} GB, estimated error {estimate:.1%}")


@main.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
def errors(folder: Path) -> None:
    """Compare each driver's two orbits in FOLDER with far more accurate solves."""
    settings = read_settings(folder / DRIVERS)
    problem, drivers = placed(settings, Model(MODEL, settings, SimpleNamespace(time_limit=120)).coarse)
    for frequency in (own for own in CHECKED if own <= settings.band[1]):
        aim = settings.axis, settings.up, settings.origin
        exact = bnm.loudspeaker(problem, [frequency], drivers, *aim, EXACT, accuracy=EXACT, progress=False)
        flight = np.exp(2j * np.pi * frequency * settings.distance / settings.sound_speed) / settings.distance
        for name in drivers:
            found, truth = [], []
            for plane in ("horizontal", "vertical"):
                files = (folder / "frd" / plane[:3] / f"{name} {angle}.frd" for angle in ANGLES)
                found += [bnm.load_table(path, reference=2**0.5 * 20e-6).at(frequency) for path in files]
                truth += list(
                    exact.polar(plane, ANGLES, distance=settings.distance, drive={name: 1}).values[0]
                )
            print(
                f"{frequency:g} Hz, {name}: {relative(flight * np.array(found), np.array(truth)):.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
