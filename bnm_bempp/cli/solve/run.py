"""`bnm solve` checks, solves, saves, exports, sums up and draws. No step can lose an earlier one's work."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from ..._base.errors import BnmError, warn
from ..._base.files import WriteError
from ...export.summary import summary_of, write_summary
from ...mesh.load import is_cad
from ...physics.problems import at_frequency
from ...solver.estimates.refinement import first_discretisation
from ...solver.progress import Progress
from ...solver.solution import Solution
from ...solver.solve import solve_with
from ...storage.run_folder import PICTURE, SINGLE, SUMMARY, SURFACES, frequency_name
from ...studies.identity import digest
from ...studies.jobs import Job
from ...studies.store import Store, open_store
from ...studies.sweep import Sweep, sweep_jobs
from ...viewing.window.renderer import Renderer
from . import parsing
from .meshing import recipe_arrays
from .plans import SOURCES_PICTURE, has_fields, plan_of
from .problem import check_flags, options_from, problem_from, table_files
from .structure import implied_vibration, own_frequencies, with_structures

if TYPE_CHECKING:
    from ...export.noise import NoiseReport

_CONNECT_SECONDS = 10  # A scheduler that runs answers well within this.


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
    """The files that the command may make from its results, apart from those that its plan names."""
    names = [SUMMARY, "summary.txt"]
    if not has_fields(flags):
        return names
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


def _inputs(flags: SimpleNamespace) -> list[Any]:
    """The values of the flags that may name files."""
    directions = *flags.far_field, *flags.backscatter, *flags.hrtf
    return [flags.file, flags.right_mesh, flags.points, *table_files(flags), *directions]


def _check_folder(store: Store, flags: SimpleNamespace, frequencies: list[float], swept: bool) -> None:
    """Check --out before the mesh is read, which may take long."""
    if not (swept and store.resumed_manifest()):
        store.require_no_results()
    store.require_room_for(_file_names(flags, frequencies, swept), _inputs(flags))


def _check_request(folder: Path, requests: list[str]) -> None:
    """Refuse to replace the tables of a finished sweep with those of another request than these."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if json.loads((folder / SUMMARY).read_bytes())["request"] not in requests:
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
    store: Store, jobs: list[Job], flags: SimpleNamespace, frequencies: list[float], client: Any
) -> Sweep:
    interpolate = False if flags.no_interpolate else None
    return sweep_jobs(jobs, frequencies, store, flags.overwrite, client, not flags.quiet, interpolate)


@contextmanager
def _drawing(store: Store) -> Iterator[Path]:
    """A folder for a picture. Whatever the graphics libraries raise, the run has succeeded."""
    with store.new_files(keep=True) as folder:
        try:
            yield folder
        except WriteError:
            raise
        except Exception as error:
            warn(f"The results are saved, but there is no picture. {error}")


def _draw(
    store: Store, found: Solution | Sweep, report: "NoiseReport | None", renderer: Renderer | None
) -> None:
    with _drawing(store) as folder:
        from ...viewing.save_plot import save_picture

        save_picture(found, folder / PICTURE, renderer)
    if report is not None:
        with _drawing(store) as folder:
            from ...viewing.figures.noise import save_noise_picture

            save_noise_picture(report, folder / SOURCES_PICTURE)


def run(flags: SimpleNamespace) -> bool:
    """Run the command. Returns whether everything was solved to the tolerance."""
    started = time.perf_counter()
    flags.vibration = implied_vibration(flags)
    check_flags(flags)
    frequencies = parsing.frequencies(flags.frequency)
    options = options_from(flags)
    flags = with_structures(flags)
    if flags.structures and not frequencies:
        frequencies = own_frequencies(flags)
    swept = (
        len(frequencies) > 1
        or not has_fields(flags)
        or bool(frequencies and (flags.scheduler or flags.resume))
    )
    with ExitStack() as stack:
        store = stack.enter_context(open_store(flags.out, flags.overwrite, not flags.quiet))
        # The renderer loads its libraries while the solve runs.
        renderer = None if flags.no_picture or swept else stack.enter_context(Renderer())
        _check_folder(store, flags, frequencies, swept)
        problem, mesh = problem_from(flags, frequencies, store if swept else None)
        plan = plan_of(flags, problem, frequencies, options)
        store.require_room_for(plan.names, _inputs(flags))
        request = digest(frequencies, *plan.request)

        found: Solution | Sweep
        client = None
        if swept:
            _require_room(store, plan.jobs, flags, frequencies[-1])
            if not (flags.resume or flags.overwrite):
                # A release's folder of HRTFs has the positions in its problem, and not in its request.
                _check_request(flags.out, [request, digest(frequencies)] if flags.hrtf else [request])
            if is_cad(flags.file):
                store.keep_mesh(mesh, recipe_arrays(flags, mesh))
            client = stack.enter_context(cluster(flags.scheduler))
            found = _solve_many(store, plan.jobs, flags, frequencies, client)
        else:
            found = _solve_one(store, plan.jobs[0], flags)

        with after_saving(swept):
            with store.new_files(keep=not swept) as folder:
                report = plan.export(folder, found, client)
            files = [click.format_filename(path) for path in (flags.file, flags.right_mesh) if path]
            levels = None if report is None else report.totals()
            summary = summary_of(found, plan.jobs, files, time.perf_counter() - started, levels)
            with store.new_files(keep=True) as folder:
                text = write_summary(folder, summary | {"request": request})
            click.echo(text)
            if has_fields(flags) and not flags.no_picture:
                _draw(store, found, report, renderer)
    return summary["converged"]
