"""`bnm hrtf` aligns, solves, writes and draws. No step can lose an earlier one's work."""

import math
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np

from .._base.arguments import positive_number
from .._base.errors import BnmError, warn
from .._base.files import WriteError, write_bytes
from .._base.wording import counted, place
from ..export.summary import summary_of, write_summary
from ..mesh.arguments import metres_per
from ..mesh.geometry.measures import lengths, unit
from ..mesh.load import load_mesh
from ..physics.problems import Helmholtz, at_frequency, medium_at
from ..solver.estimates.refinement import first_discretisation
from ..storage.run_folder import SUMMARY
from ..studies.binaural import sampling
from ..studies.ears import prepare_ears
from ..studies.head_pose import Head, aligned_head
from ..studies.hrtf import Hrtf, hrtf_of
from ..studies.jobs import Job
from ..studies.store import Store, open_store
from ..studies.sweep import require_few_frequencies, sweep_jobs
from .solve import parsing
from .solve.problem import options_from
from .solve.run import after_saving, cluster

_SPECTRA = "hrtf.sofa"
_PULSES = "hrir.sofa"
_CHART = "hrtf.png"
_HEAD = "head.png"

_DIRECTIONS = ("sphere:5",)
_DISTANCE = 1.2  # In metres.
_HIGHEST = 20_000.0  # In Hz.
_STEPS = (150.0, 100.0, 75.0, 50.0, 25.0)  # In Hz. Each divides both 48,000 and 44,100.
_ECHO_PATH = 4  # A response lasts as long as sound takes to go so many times to the body's farthest point.
_RATES = (8000, 768_000)  # Others are typing errors, such as a rate in kHz.

_HEAD_PIXELS = (800, 800)  # Of each view.
_LANDMARKS = {"left ear": "#1558d6", "right ear": "#e8112d", "nose": "#007a33"}


def _check_flags(flags: SimpleNamespace) -> None:
    if flags.file.is_dir():
        raise BnmError(
            f"{str(flags.file)!r} is a folder; give the scan, and that folder as --out. What it holds is not "
            "solved again."
        )
    for name, other in (("frequency", "highest"), ("as_meshed", "accuracy")):
        if getattr(flags, name) and getattr(flags, other) is not None:
            raise BnmError(f"--{name.replace('_', '-')} and --{other} do not go together; leave one out.")
    if not _RATES[0] <= flags.rate <= _RATES[1]:
        raise BnmError(f"--rate is {flags.rate:g}; give samples a second, such as 48000 or 44100.")


def _positions(flags: SimpleNamespace) -> np.ndarray:
    """(M, 3) of the sources. A file holds positions, unless --distance makes them directions."""
    distance = positive_number(_DISTANCE if flags.distance is None else flags.distance, "--distance")
    positions = []
    for text in flags.directions or _DIRECTIONS:
        if flags.distance is not None or parsing.named_directions(text, 3, "--directions") is not None:
            positions.append(distance * parsing.directions((text,), 3, "--directions"))
        else:
            positions.append(parsing.points_from_file(text, 3, flags.points_unit)[0])
    return np.vstack(positions)


def _head(flags: SimpleNamespace) -> Head:
    mesh = load_mesh(
        flags.file,
        flags.unit,
        fill_holes=flags.fill_holes or False,
        drop_strays=flags.drop_strays,
        smooth=not flags.no_smooth,
    )

    def ear(text: str | None, flag: str) -> str | np.ndarray | None:
        found = None if text is None else parsing.ear(text, mesh, flag)
        return np.array(found) if isinstance(found, list) else found

    nose = None if flags.nose is None else np.array(parsing.vector(flags.nose, 3, "--nose"))
    ears = ear(flags.left_ear, "--left-ear"), ear(flags.right_ear, "--right-ear")
    return aligned_head(mesh, *ears, nose, metres_per(flags.unit or "m"))


def _frequencies(flags: SimpleNamespace, head: Head, sound_speed: float) -> list[float]:
    """Those of --frequency; or else multiples of a step that leaves room for the echoes of the whole body."""
    if flags.frequency:
        return parsing.frequencies(flags.frequency)
    highest = positive_number(_HIGHEST if flags.highest is None else flags.highest, "--highest")
    duration = _ECHO_PATH * lengths(head.mesh.points - head.landmarks[:2].mean(axis=0)).max() / sound_speed
    step = next((step for step in _STEPS if step * duration <= 1), _STEPS[-1])
    if highest < step:
        raise BnmError(f"--highest is {highest:g}; give hertz, such as 16000.")
    count = max(2, math.ceil(highest / step))
    require_few_frequencies(count)
    return [step * number for number in range(1, count + 1)]


def _can_sample(frequencies: list[float] | np.ndarray, rate: float, lead: float) -> bool:
    """Whether there will be impulse responses. If not, a warning says why."""
    try:
        sampling(np.array(frequencies), rate, lead)
    except BnmError as error:
        warn(f"{_PULSES} is not written. {error.message.marked}")
        return False
    return True


def _head_picture(head: Head, name: str) -> bytes:
    """The aligned head from either side, with the landmarks that are seen from there."""
    from ..viewing.frames.frame import Mark, Pose
    from ..viewing.frames.of_mesh import mesh_frame
    from ..viewing.save_plot import encoded
    from ..viewing.window.renderer import Renderer

    marks = [
        Mark(text, point[None], colour, "▼")
        for (text, colour), point in zip(_LANDMARKS.items(), head.landmarks, strict=True)
    ]
    frame = replace(mesh_frame(head.mesh, f"{name}, aligned"), style="solid")
    views = [
        replace(frame, pose=Pose(unit(np.array([0.25, side, 0])), np.eye(3)[2]), marks=[ear, marks[2]])
        for side, ear in zip((-1, 1), marks[1::-1], strict=True)
    ]
    views[1] = replace(views[1], title="", caption="", legend=[])
    with Renderer() as renderer:
        return encoded([np.hstack(renderer.stills(views, _HEAD_PIXELS))])


def _draw(folder: Path, found: Hrtf, head: Head, name: str) -> None:
    from ..viewing.save_plot import save_plot

    drawings = {
        _CHART: lambda path: save_plot(found, path, title=name),
        _HEAD: lambda path: write_bytes(path, _head_picture(head, name)),
    }
    for file, draw in drawings.items():
        try:
            draw(folder / file)
        except WriteError:
            raise
        except Exception as error:  # Whatever the graphics libraries raise, the run has succeeded.
            warn(f"The results are saved, but there is no {file}. {error}")


def _check_folder(store: Store, flags: SimpleNamespace) -> None:
    """Check --out before the mesh is read, which may take long."""
    if not store.resumed_manifest():
        store.require_no_results()
    names = [SUMMARY, "summary.txt", _SPECTRA, _PULSES, *(() if flags.no_picture else (_CHART, _HEAD))]
    store.require_room_for(names, [flags.file, *flags.directions])


def run(flags: SimpleNamespace) -> bool:
    """Run the command. Returns whether everything was solved to the tolerance."""
    started = time.perf_counter()
    _check_flags(flags)
    options = options_from(flags)
    positions = _positions(flags)
    medium = {
        name: value for name in ("sound_speed", "density") if (value := getattr(flags, name)) is not None
    }
    with open_store(flags.out, flags.overwrite, not flags.quiet) as store:
        _check_folder(store, flags)
        head = _head(flags)
        problem = Helmholtz(head.mesh, _STEPS[0], **medium)
        sound_speed = medium_at(problem).sound_speed
        frequencies = _frequencies(flags, head, sound_speed)
        heads = prepare_ears(problem, positions, head.ears, options)
        lead = lengths(head.landmarks[0] - head.landmarks[1]) / 2 / sound_speed
        has_pulses = _can_sample(frequencies, flags.rate, lead)
        if options.accuracy is not None and not flags.scheduler:  # Workers may have more memory.
            first_discretisation(at_frequency(problem, frequencies[-1]))
        if not flags.quiet:
            left, right = head.landmarks[:2].round(5)
            click.echo(f"The ears of the aligned head are at {place(left)} and {place(right)}.", err=True)

        jobs = [Job(own, task, options) for own, task in heads]
        interpolate = False if flags.no_interpolate else None
        with cluster(flags.scheduler) as client:
            sweep = sweep_jobs(
                jobs, frequencies, store, flags.overwrite, client, not flags.quiet, interpolate
            )

        with after_saving(True):
            found = hrtf_of(sweep, heads)
            if flags.diffuse_field:
                found = found.equalised()
            has_pulses = has_pulses and _can_sample(found.frequencies, flags.rate, lead)
            name = click.format_filename(flags.file)
            summary = summary_of(sweep, jobs, [name], time.perf_counter() - started)
            with store.new_files() as folder:
                found.save(folder / _SPECTRA)
                if has_pulses:
                    found.save(folder / _PULSES, rate=flags.rate)
                text = write_summary(folder, summary)
            click.echo(text)
            files = f"{_SPECTRA}, and {_PULSES} at {flags.rate:g} Hz" if has_pulses else _SPECTRA
            click.echo(f"{'sources':<12}{counted(len(positions), 'position')} in {files}")
            if not flags.no_picture:
                with store.new_files(keep=True) as folder:
                    _draw(folder, found, head, click.format_filename(flags.file.name))
    return summary["converged"]
