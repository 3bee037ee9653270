"""`bnm speaker` checks, solves, writes and draws. No step can lose an earlier one's work."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import numpy as np

from ..._base.errors import BnmError, collected_warnings, warn
from ..._base.files import WriteError, write_text
from ..._base.wording import counted, place
from ...mesh.load import is_cad
from ...mesh.mesh import rebuilt, recipe_of
from ...physics.problems import Helmholtz, at_frequency
from ...solver.estimates.refinement import first_discretisation
from ...solver.options import DEFAULT_ACCURACY, Options
from ...storage.run_folder import BANDS, frequency_files
from ...studies.directivity.aim import ORBITS
from ...studies.identity import digest
from ...studies.loudspeaker.speaker import Loudspeaker, joined, loudspeaker
from ...studies.store import SPEAKER, Store, open_store
from ..solve.run import after_saving, cluster
from .model import Model, checked_origin, mounted, placed
from .settings import Settings, read_settings

_FRD = "frd"
_SPINORAMA = "spinorama.csv"
_DIRECTIVITY = "directivity.csv"
_REPORT = "report.html"

# Frequencies lie on one grid, so a wider band reuses what a narrower one has solved.
_GRID_ANCHOR = 1000.0  # In Hz.
_PER_OCTAVE = 24
_LEAST_RATIO = 1.005  # A point of the grid that is nearer than this to an end of the band is left out.
_DIGITS = 6  # Significant ones, in a frequency.
# The store of the sweep. Earlier releases had one for each mesh, named after the highest frequency it served.
_ANY_FREQUENCY = 0.0


@contextmanager
def _each_warning_once(said: list[str]) -> Iterator[None]:
    """Issue the block's warnings at its end, but for those `said` already: each band would repeat them."""
    try:
        with collected_warnings() as found:
            yield
    finally:
        for message in found:
            if message not in said:
                said.append(message)
                warn(message)


def frequency_grid(low: float, high: float, per_octave: int) -> list[float]:
    """The points of the grid between `low` and `high` Hz, and those two."""
    first = math.ceil(per_octave * math.log2(low * _LEAST_RATIO / _GRID_ANCHOR))
    last = math.floor(per_octave * math.log2(high / _LEAST_RATIO / _GRID_ANCHOR))
    between = _GRID_ANCHOR * 2.0 ** (np.arange(first, last + 1) / per_octave)
    return [low, *(float(f"{frequency:.{_DIGITS}g}") for frequency in between), high]


def _options(flags: SimpleNamespace) -> Options:
    if flags.as_meshed and flags.accuracy is not None:
        raise BnmError("--as-meshed and --accuracy contradict each other; give only one.")
    accuracy = DEFAULT_ACCURACY if flags.accuracy is None else flags.accuracy
    return Options(tol=flags.tol, accuracy=None if flags.as_meshed else accuracy)


def _claim(store: Store, flags: SimpleNamespace, settings: Settings, model: Model, unit: Helmholtz) -> None:
    """Refuse a folder of another loudspeaker, or one in which a result would replace a file of the user's."""
    options = _options(flags)
    identity = model.identity() | {
        "--tol": digest(options.tol),
        "--accuracy": digest(options.accuracy or 0.0),
    }
    if not is_cad(flags.model):  # The digest of a CAD file covers the names of its faces.
        identity["drivers' or thin walls' triangles"] = digest(*unit.mesh.patches.values())
    store.claim(identity, SPEAKER)
    inputs = [flags.model, flags.drivers, *(driver.filter_path for driver in settings.drivers)]
    store.require_room_for([_SPINORAMA, _DIRECTIVITY, _REPORT, *store.files.listed()], inputs)


def _bands(store: Store, settings: Settings) -> dict[float, list[float]]:
    """The frequencies of each store in the folder. The meshes that an earlier release kept go on serving."""
    tops = sorted(frequency_files(store.path / BANDS)) if store.begun else []
    bands: dict[float, list[float]] = {}
    for frequency in frequency_grid(*settings.band, settings.per_octave or _PER_OCTAVE):
        bands.setdefault(next((top for top in tops if frequency <= top), _ANY_FREQUENCY), []).append(
            frequency
        )
    return bands


def _solved(
    store: Store, flags: SimpleNamespace, settings: Settings, model: Model, origin: np.ndarray
) -> Loudspeaker:
    options = _options(flags)
    speakers = []
    with cluster(flags.scheduler) as client:
        for top, frequencies in _bands(store, settings).items():
            band_store = store.band(top)
            mesh = model.coarse
            # Another Gmsh might not make the same mesh again. A mesh file may have other patches by now.
            if (kept := band_store.kept_mesh()) and is_cad(flags.model):
                mesh = rebuilt(kept, recipe=recipe_of(model.coarse))
            band_store.keep_mesh(mesh)
            problem, drivers = placed(settings, mesh)
            speaker = loudspeaker(
                problem,
                frequencies,
                drivers,
                settings.axis,
                settings.up,
                origin,
                options.tol,
                out=band_store,
                executor=client,
                progress=not flags.quiet,
                interpolate=False if flags.no_interpolate else None,
                accuracy=options.accuracy if top == _ANY_FREQUENCY else None,
            )
            speakers.append(speaker)
    return joined(speakers)


def _write_directivity(
    speaker: Loudspeaker, path: Path, distance: float | None, drive: dict[str, Any]
) -> None:
    columns = {
        "frequency_hz": speaker.frequencies,
        **{
            f"{plane}_beamwidth_deg": speaker.beamwidth(plane, distance=distance, drive=drive)
            for plane in ORBITS
        },
        "directivity_index_db": speaker.directivity_index(drive),
        "resolved": speaker.resolved,
        "converged": speaker.converged,
        "total_error": speaker.total_error,
    }
    rows = (",".join(f"{value:.6g}" for value in row) for row in np.column_stack(list(columns.values())))
    write_text(path, "\n".join([",".join(columns), *rows, ""]))


def _write_results(
    speaker: Loudspeaker, settings: Settings, path: Path, title: str, notes: list[str]
) -> bool:
    """Write all files into the folder `path`. Returns whether the report is among them."""
    drive = {driver.name: driver.drive(speaker.frequencies) for driver in settings.drivers}
    speaker.save_frd(path / _FRD, distance=settings.distance)
    speaker.spinorama(drive, distance=settings.distance).save(path / _SPINORAMA)
    _write_directivity(speaker, path / _DIRECTIVITY, settings.distance, drive)
    try:
        from ...viewing.html.report import write_report

        write_report(speaker, path, title=title, notes=notes, distance=settings.distance, drive=drive)
    except WriteError:
        raise
    except Exception as error:  # Whatever the graphics libraries raise, the files above must be kept.
        warn(f"The results are saved, but there is no report. {error}")
        return False
    return True


def run(flags: SimpleNamespace) -> bool:
    """Run the command. Returns whether everything was solved to the tolerance and the accuracy."""
    started = time.perf_counter()
    said: list[str] = []
    with open_store(flags.out, flags.overwrite, not flags.quiet) as store:
        with _each_warning_once(said):
            settings = read_settings(flags.drivers)
            model = Model(flags.model, settings, flags)
            unit, drivers = mounted(settings, model.coarse)
            origin = checked_origin(settings, unit, drivers)
            if flags.scheduler is None:  # Refuse a band that cannot fit. Workers may have more memory.
                first_discretisation(at_frequency(unit, settings.band[1]))
            _claim(store, flags, settings, model, unit)
        with _each_warning_once(said):
            speaker = _solved(store, flags, settings, model, origin)
        with _each_warning_once(said), after_saving(swept=True), store.new_files() as folder:
            has_report = _write_results(speaker, settings, folder, settings.title or flags.model.name, said)
    where = "in the far field of" if settings.distance is None else f"at {settings.distance:g} m from"
    written = [f"{_FRD}/", _SPINORAMA, _DIRECTIVITY]
    if has_report:
        written.append(_REPORT)
    click.echo(
        f"{counted(len(speaker.frequencies), 'frequency', 'frequencies')}, {speaker.interpolated.sum():,} of "
        f"them interpolated, in {time.perf_counter() - started:.0f} s\n"
        f"Total error: {speaker.total_error.max():.2g} at the worst\n"
        f"Microphones {where} {place(origin)}\n"
        f"Wrote {', '.join(written)} in {click.format_filename(flags.out)}"
    )
    return bool(speaker.converged.all()) and not speaker.failures
