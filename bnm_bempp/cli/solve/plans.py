"""What `bnm solve` solves and writes: fields, echoes, HRTFs, the power of modes or a transmission loss."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._base.arguments import positive_number
from ..._base.errors import BnmError, warn
from ..._base.files import WriteError
from ...export.tables import TableRequest, export_backscatter, export_solutions
from ...physics.levels import GAS_REFERENCE, reference_pressure
from ...physics.problems import Laplace, medium_at, planes_of
from ...solver.options import Options
from ...studies.backscatter import Backscatter
from ...studies.ears import prepare_ears
from ...studies.hrtf import hrtf_of, is_harmonic
from ...studies.jobs import Fields, Job
from ...studies.sweep import solved_part
from ...studies.workers import Executor
from . import parsing
from .problem import right_problem

if TYPE_CHECKING:
    from ...export.noise import NoiseReport

SOURCES_PICTURE = "sources.png"
_HRTF_DISTANCE = 1.2  # Metres from a head to its sources.
_USUAL_FRACTION = 3  # Bands in an octave.
_FEW_MICROPHONES = 50  # Each costs a right-hand side, so more get their contributions only when asked.


class Plan(NamedTuple):
    """What the command does. There is one job, or with --right-mesh one for each ear.

    `export` writes the files of one solution or of a sweep into a folder, and may return a report of noise.
    `names` are those files, apart from the fields' usual ones. `request` is what else they depend on.
    """

    jobs: list[Job]
    export: Callable[[Path, Any, Executor | None], "NoiseReport | None"]
    names: list[str]
    request: tuple[Any, ...] = ()


def has_modes(flags: SimpleNamespace) -> bool:
    return any(vibration.modes for _, vibration in flags.structures)


def has_fields(flags: SimpleNamespace) -> bool:
    """Whether the results are whole solutions, and not only a few numbers at each frequency."""
    return not (flags.backscatter or flags.hrtf or flags.inlet or has_modes(flags))


def _default_rings(problem: Any) -> tuple[str, ...]:
    """The default directions of the far field. A soft plane has no far field along itself."""
    rings = ("xy", "yz", "zx") if problem.mesh.dim == 3 else ("xy",)
    soft = {"xyz"[plane.axis] for plane in planes_of(problem) if plane.reflection < 0}
    return tuple(ring for ring in rings if soft <= set(ring)) or ("sphere",)


def _fields_plan(flags: SimpleNamespace, problem: Any, frequencies: list[float], options: Options) -> Plan:
    dim = problem.mesh.dim
    is_sound = not isinstance(problem, Laplace)
    directions = None
    if is_sound and problem.side == "exterior":
        texts = flags.far_field or _default_rings(problem)
        directions = parsing.directions_in(planes_of(problem), texts, dim, "--far-field")
    elif flags.far_field:
        raise BnmError("--far-field is for sound outside a body; use --points.")
    points = None if flags.points is None else parsing.points_in_file(flags.points, flags, dim)
    reference = GAS_REFERENCE.pascals
    if flags.reference_pressure is not None:
        reference = positive_number(flags.reference_pressure, "--reference-pressure")
    request = tuple("" if part is None else part for part in (directions, points, reference))
    if flags.vectors:
        request += ("vectors",)
    if flags.reference_pressure is None and is_sound:
        medium = medium_at(problem)
        reference = reference_pressure(medium.sound_speed, abs(medium.density)).pascals
    tables = TableRequest(directions, points, reference, flags.vectors)
    job = Job(problem, Fields(), replace(options, points=points))
    if flags.vibration or flags.bands or flags.contributions or flags.impulse_response:
        return _noise_plan(flags, job, frequencies, tables, request)
    return Plan([job], lambda folder, found, _: export_solutions(folder, found, tables), [], request)


def _noise_plan(
    flags: SimpleNamespace, job: Job, frequencies: list[float], tables: TableRequest, request: tuple[Any, ...]
) -> Plan:
    """The fields, with the tables of noise or the impulse responses."""
    from ...export import noise
    from ...studies.impulse import even_step
    from ...studies.transfers import patch_shares

    points = np.zeros((0, job.problem.mesh.dim)) if tables.points is None else tables.points
    has_report = bool(flags.vibration or flags.bands or flags.contributions)
    is_divided = len(job.problem.mesh.patches) > 0 and 0 < len(points) <= _FEW_MICROPHONES
    has_shares = flags.contributions or (bool(flags.vibration) and is_divided)
    fraction = flags.bands or _USUAL_FRACTION
    names = ["power.csv", "bands.csv", "contributions.csv", SOURCES_PICTURE] if has_report else []
    if rate := flags.impulse_response:
        even_step(frequencies)
        names += ["impulse.csv", *noise.impulse_names(len(points))]

    def export(folder: Path, found: Any, executor: Executor | None) -> "NoiseReport | None":
        report = None
        if has_report:
            interpolate = False if flags.no_interpolate else None
            shares = (
                patch_shares(job, points, frequencies, executor, not flags.quiet, interpolate)
                if has_shares
                else {}
            )
            report = noise.NoiseReport(job.problem, points, tables.reference, fraction, shares)
        export_solutions(folder, found, tables, report.add if report else None)
        if report:
            report.write(folder)
        if rate:
            try:
                responses = found.impulse_response(points, rate)
            except BnmError as error:
                warn(f"No impulse response is written. {error.message.marked}")
            else:
                noise.export_impulse_responses(folder, points, responses, rate)
        return report

    return Plan([job], export, names, (*request, fraction * has_report, rate or 0))


def _modes_plan(flags: SimpleNamespace, problem: Any, options: Options) -> Plan:
    from ...export.noise import export_radiation
    from ...studies.radiation import Radiation, radiation_job

    for name in ("points", "far_field", "bands", "velocity"):
        if getattr(flags, name):
            raise BnmError(
                f"The file of --vibration holds mode shapes, which have no level of their own; leave out "
                f"--{name.replace('_', '-')} for their radiation efficiencies, or give a frequency response."
            )
    modes = flags.structures[0][1]
    copies = 2 ** len(set(problem.symmetry))

    def export(folder: Path, sweep: Any, executor: Executor | None) -> None:
        export_radiation(folder, Radiation(sweep, len(modes), swept=True), modes.frequencies, copies)

    return Plan([radiation_job(problem, modes, options)], export, ["efficiency.csv"])


def _transmission_plan(flags: SimpleNamespace, problem: Any, highest: float, options: Options) -> Plan:
    from ...export.noise import export_transmission
    from ...studies.transmission import TransmissionLoss, transmission_job

    return Plan(
        [transmission_job(problem, flags.inlet, flags.outlet, highest, options)],
        lambda folder, sweep, _: export_transmission(folder, TransmissionLoss(sweep)),
        ["transmission_loss.csv"],
    )


def _backscatter_plan(flags: SimpleNamespace, problem: Any, options: Options) -> Plan:
    directions = parsing.directions_in(
        planes_of(problem), flags.backscatter, problem.mesh.dim, "--backscatter", arriving=True
    )
    task = Backscatter.of(problem, directions, options)
    return Plan(
        [Job(problem, task, options)],
        lambda folder, sweep, _: export_backscatter(folder, solved_part(sweep), task.directions),
        ["backscatter.csv"],
    )


def _hrtf_plan(flags: SimpleNamespace, problems: list[Any], options: Options) -> Plan:
    distance = positive_number(_HRTF_DISTANCE if flags.distance is None else flags.distance, "--distance")
    positions = []
    for text in flags.hrtf:
        directions = parsing.named_directions(text, 3, "--hrtf")
        if directions is None and flags.distance is not None:
            directions = parsing.directions((text,), 3, "--hrtf")
        positions.append(
            parsing.points_in_file(text, flags, 3) if directions is None else distance * directions
        )
    ears = [
        parsing.ear(flags.left_ear, problems[0].mesh, "--left-ear"),
        parsing.ear(flags.right_ear, problems[-1].mesh, "--right-ear"),
    ]
    heads = prepare_ears(problems if flags.right_mesh else problems[0], np.vstack(positions), ears, options)

    def export(folder: Path, sweep: Any, executor: Executor | None) -> None:
        hrtf = hrtf_of(sweep, heads)
        hrtf.save(folder / "hrtf.sofa")
        if is_harmonic(hrtf.frequencies):
            try:
                hrtf.save(folder / "hrir.sofa", impulse_responses=True)
            except WriteError:
                raise
            except BnmError as error:
                warn(f"hrir.sofa is not written. {error.message.marked}")

    return Plan(
        [Job(head, task, options) for head, task in heads],
        export,
        ["hrtf.sofa", "hrir.sofa"],
        (np.vstack(positions),),
    )


def plan_of(flags: SimpleNamespace, problem: Any, frequencies: list[float], options: Options) -> Plan:
    if has_fields(flags):
        return _fields_plan(flags, problem, frequencies, options)
    if flags.backscatter:
        return _backscatter_plan(flags, problem, options)
    if flags.inlet:
        return _transmission_plan(flags, problem, frequencies[-1], options)
    if not flags.hrtf:
        return _modes_plan(flags, problem, options)
    problems = [problem, right_problem(flags, frequencies)] if flags.right_mesh else [problem]
    return _hrtf_plan(flags, problems, options)
