"""`bnm solve` checks, solves, saves, exports, sums up and draws. No step can lose an earlier one's work."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import click
import numpy as np

from ..._base.arguments import positive_number
from ..._base.errors import BnmError, warn
from ..._base.files import WriteError
from ...export.summary import summary_of, write_summary
from ...export.tables import TableRequest, export_backscatter, export_solutions
from ...mesh.arguments import metres_per
from ...mesh.load import is_cad
from ...mesh.mesh import Mesh
from ...physics.conditions import Soft
from ...physics.levels import GAS_REFERENCE, reference_pressure
from ...physics.problems import Laplace, at_frequency
from ...solver.estimates.refinement import first_discretisation
from ...solver.options import Options
from ...solver.progress import Progress
from ...solver.solution import Solution
from ...solver.solve import solve_with
from ...storage.run_folder import PICTURE, SINGLE, SUMMARY, SURFACES, frequency_name
from ...studies.backscatter import Backscatter
from ...studies.ears import prepare_ears
from ...studies.hrtf import hrtf_of, is_harmonic
from ...studies.identity import digest
from ...studies.jobs import Fields, Job
from ...studies.store import Store, open_store
from ...studies.sweep import Sweep, solved_part, sweep_jobs
from ...viewing.window.renderer import Renderer
from . import parsing
from .meshing import recipe_arrays
from .problem import check_flags, options_from, problem_from, right_problem, table_files

_CONNECT_SECONDS = 10  # A scheduler that runs answers well within this.
_HRTF_DISTANCE = 1.2  # Metres from a head to its sources.


class _Plan(NamedTuple):
    """What the command does. There is one job, or with --right-mesh one for each ear.

    `export` writes the files of one solution or of a sweep into a folder. `request` is what else they depend
    on.
    """

    jobs: list[Job]
    export: Callable[[Path, Any], None]
    request: tuple[Any, ...] = ()


def _points(path: Path | str, flags: SimpleNamespace, dim: int) -> np.ndarray:
    points, has_unit = parsing.points_from_file(path, dim, flags.points_unit)
    if not has_unit and flags.unit is not None and metres_per(flags.unit) != 1:
        raise BnmError(
            f"{str(path)!r} states no unit, so its points may be in metres, as lengths in flags are, or in "
            f"{flags.unit}, as the mesh is; give --points-unit m or --points-unit {flags.unit}."
        )
    return points


def _default_rings(problem: Any) -> tuple[str, ...]:
    """The default directions of the far field. A soft plane has no far field along itself."""
    rings = ("xy", "yz", "zx") if problem.mesh.dim == 3 else ("xy",)
    plane = problem.half_space
    return tuple(ring for ring in rings if plane is None or plane.condition != Soft() or plane.axis in ring)


def _fields_plan(flags: SimpleNamespace, problem: Any, options: Options) -> _Plan:
    dim = problem.mesh.dim
    is_sound = not isinstance(problem, Laplace)
    directions = None
    if is_sound and problem.side == "exterior":
        texts = flags.far_field or _default_rings(problem)
        directions = parsing.directions_in(problem.half_space, texts, dim, "--far-field")
    elif flags.far_field:
        raise BnmError("--far-field is for sound outside a body; use --points.")
    points = None if flags.points is None else _points(flags.points, flags, dim)
    reference = GAS_REFERENCE.pascals
    if flags.reference_pressure is not None:
        reference = positive_number(flags.reference_pressure, "--reference-pressure")
    request = tuple("" if part is None else part for part in (directions, points, reference))
    if flags.reference_pressure is None and is_sound:
        reference = reference_pressure(problem.sound_speed, problem.density).pascals
    tables = TableRequest(directions, points, reference)
    job = Job(problem, Fields(), replace(options, points=points))
    return _Plan([job], lambda folder, found: export_solutions(folder, found, tables), request)


def _backscatter_plan(flags: SimpleNamespace, problem: Any, options: Options) -> _Plan:
    directions = parsing.directions_in(
        problem.half_space, flags.backscatter, problem.mesh.dim, "--backscatter", arriving=True
    )
    task = Backscatter.of(problem, directions, options)
    return _Plan(
        [Job(problem, task, options)],
        lambda folder, sweep: export_backscatter(folder, solved_part(sweep), task.directions),
    )


def _hrtf_plan(flags: SimpleNamespace, problems: list[Any], options: Options) -> _Plan:
    distance = positive_number(_HRTF_DISTANCE if flags.distance is None else flags.distance, "--distance")
    positions = []
    for text in flags.hrtf:
        directions = parsing.named_directions(text, 3, "--hrtf")
        if directions is None and flags.distance is not None:
            directions = parsing.directions((text,), 3, "--hrtf")
        positions.append(_points(text, flags, 3) if directions is None else distance * directions)
    ears = [
        parsing.ear(flags.left_ear, problems[0].mesh, "--left-ear"),
        parsing.ear(flags.right_ear, problems[-1].mesh, "--right-ear"),
    ]
    heads = prepare_ears(problems if flags.right_mesh else problems[0], np.vstack(positions), ears, options)

    def export(folder: Path, sweep: Any) -> None:
        hrtf = hrtf_of(sweep, heads)
        hrtf.save(folder / "hrtf.sofa")
        if is_harmonic(hrtf.frequencies):
            try:
                hrtf.save(folder / "hrir.sofa", impulse_responses=True)
            except WriteError:
                raise
            except BnmError as error:
                warn(f"hrir.sofa is not written. {error.message.marked}")

    return _Plan([Job(head, task, options) for head, task in heads], export)


def _plan_of(flags: SimpleNamespace, problem: Any, frequencies: list[float], options: Options) -> _Plan:
    if flags.backscatter:
        return _backscatter_plan(flags, problem, options)
    if not flags.hrtf:
        return _fields_plan(flags, problem, options)
    problems = [problem, right_problem(flags, frequencies)] if flags.right_mesh else [problem]
    return _hrtf_plan(flags, problems, options)


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """The Dask client of --scheduler, or None without it."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise BnmError("--scheduler needs Dask; install it with `pip install 'bnm-bempp[dask]'`.") from None
    # Dask and its event loop log tracebacks when the scheduler is lost. The sweep says so in one line.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BnmError(
            f"No Dask scheduler answers at {address!r} ({error}); start one, or correct the address."
        ) from None
    try:
        if not client.nthreads():
            click.echo("waiting for a worker to join the scheduler", err=True)
        yield client
    finally:
        with suppress(Exception):  # A client that has lost its scheduler may fail to close in many ways.
            client.close(timeout=_CONNECT_SECONDS)


@contextmanager
def after_saving(swept: bool) -> Iterator[None]:
    """An error in the block says that the solves are not lost."""
    try:
        yield
    except BnmError as error:
        if swept:
            kept = "What is solved is saved, and the same command without --overwrite goes on from there."
        else:
            kept = f"The solution is saved as {SINGLE}; for the other files, run again with --overwrite."
        raise BnmError(f"{error.message.marked} {kept}") from None


def _file_names(flags: SimpleNamespace, frequencies: list[float], swept: bool) -> list[str]:
    """The files that the command may make from its results."""
    names = [SUMMARY, "summary.txt"]
    if flags.hrtf:
        return [*names, "hrtf.sofa", "hrir.sofa"]
    if flags.backscatter:
        return [*names, "backscatter.csv"]
    if swept:
        names += ["surface.pvd", *(f"{SURFACES}/{frequency_name(own)}.vtu" for own in frequencies)]
    else:
        names += [SINGLE, "surface.vtu"]
    optional = {
        "patches.csv": True,
        "field.csv": flags.points,
        "far_field.csv": not flags.laplace and flags.side != "interior",
        PICTURE: not flags.no_picture,
    }
    return names + [name for name, is_written in optional.items() if is_written]


def _check_folder(store: Store, flags: SimpleNamespace, frequencies: list[float], swept: bool) -> None:
    """Check --out before the mesh is read, which may take long."""
    if not (swept and store.resumed_manifest()):
        store.require_no_results()
    inputs = [flags.file, flags.right_mesh, flags.points, *table_files(flags)]
    inputs += [*flags.far_field, *flags.backscatter, *flags.hrtf]
    store.require_room_for(_file_names(flags, frequencies, swept), inputs)


def _check_request(folder: Path, request: str) -> None:
    """Refuse to replace the tables of a finished sweep with those of another request."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if json.loads((folder / SUMMARY).read_bytes())["request"] != request:
            raise BnmError(
                f"{str(folder)!r} holds the results of a sweep with other frequencies, points or directions. "
                "Give --resume to keep its solutions and replace its tables, or --overwrite to start anew."
            )


def _require_room(store: Store, jobs: list[Job], flags: SimpleNamespace, highest: float) -> None:
    """Refuse at once a highest frequency, or a unit, for which no mesh could fit in memory."""
    if flags.scheduler or store.is_released():  # Workers may have more memory, and old runs are not refined.
        return
    for job in jobs:
        if job.options.accuracy is not None:
            first_discretisation(at_frequency(job.problem, highest))


def _solve_one(store: Store, job: Job, flags: SimpleNamespace) -> Solution:
    store.claim(None)
    with Progress(not flags.quiet) as progress:
        solution = solve_with(job.problem, job.options, progress)
    with store.new_files() as folder:
        solution.save(folder / SINGLE)
    return solution


def _solve_many(
    store: Store, jobs: list[Job], flags: SimpleNamespace, frequencies: list[float], mesh: Mesh
) -> Sweep:
    if is_cad(flags.file):
        store.keep_mesh(mesh, recipe_arrays(flags, mesh))
    interpolate = False if flags.no_interpolate else None
    with cluster(flags.scheduler) as client:
        return sweep_jobs(jobs, frequencies, store, flags.overwrite, client, not flags.quiet, interpolate)


def _draw(found: Solution | Sweep, path: Path, renderer: Renderer | None) -> None:
    try:
        from ...viewing.save_plot import save_picture

        save_picture(found, path, renderer)
    except WriteError:
        raise
    except Exception as error:  # Whatever the graphics libraries raise, the run has succeeded.
        warn(f"The results are saved, but there is no picture. {error}")


def run(flags: SimpleNamespace) -> bool:
    """Run the command. Returns whether everything was solved to the tolerance."""
    started = time.perf_counter()
    check_flags(flags)
    frequencies = parsing.frequencies(flags.frequency)
    options = options_from(flags)
    has_fields = not (flags.backscatter or flags.hrtf)
    swept = len(frequencies) > 1 or not has_fields or bool(frequencies and (flags.scheduler or flags.resume))
    with ExitStack() as stack:
        store = stack.enter_context(open_store(flags.out, flags.overwrite, not flags.quiet))
        # The renderer loads its libraries while the solve runs.
        renderer = None if flags.no_picture or swept else stack.enter_context(Renderer())
        _check_folder(store, flags, frequencies, swept)
        problem, mesh = problem_from(flags, frequencies, store if swept else None)
        plan = _plan_of(flags, problem, frequencies, options)
        request = digest(frequencies, *plan.request)

        found: Solution | Sweep
        if swept:
            _require_room(store, plan.jobs, flags, frequencies[-1])
            if not (flags.resume or flags.overwrite):
                _check_request(flags.out, request)
            found = _solve_many(store, plan.jobs, flags, frequencies, mesh)
        else:
            found = _solve_one(store, plan.jobs[0], flags)

        with after_saving(swept):
            with store.new_files(keep=not swept) as folder:
                plan.export(folder, found)
            files = [click.format_filename(path) for path in (flags.file, flags.right_mesh) if path]
            summary = summary_of(found, plan.jobs, files, time.perf_counter() - started)
            with store.new_files(keep=True) as folder:
                text = write_summary(folder, summary | {"request": request})
            click.echo(text)
            if has_fields and not flags.no_picture:
                with store.new_files(keep=True) as folder:
                    _draw(found, folder / PICTURE, renderer)
    return summary["converged"]
