"""`bnm speaker` checks, solves, writes and draws. No step can lose an earlier one's work."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np

from ..._base.errors import BnmError, collected_warnings, warn
from ..._base.files import WriteError
from ..._base.wording import counted, place
from ...mesh.load import is_cad
from ...mesh.mesh import rebuilt, recipe_of
from ...physics.problems import Helmholtz, at_frequency
from ...solver.estimates.refinement import first_discretisation
from ...solver.options import DEFAULT_ACCURACY, Options
from ...storage.run_folder import BANDS, frequency_files
from ...studies.identity import digest
from ...studies.loudspeaker import curves
from ...studies.loudspeaker.speaker import Loudspeaker, joined, loudspeaker
from ...studies.store import SPEAKER, Store, open_store
from ..solve.run import after_saving, cluster
from .model import Model, checked_origin, has_wall_losses, mounted, placed
from .settings import Settings, read_settings

_FRD = "frd"
_TABLES = (curves.RESPONSE, curves.SPINORAMA, curves.DIRECTIVITY)
_REPORT = "report.html"
_DAMPING = "linings, stuffing or wall_losses"  # An aspect that the manifests of earlier releases lack.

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


def _predates_damping(store: Store) -> bool:
    """Whether the run that is to be resumed was begun by a release whose walls were all rigid."""
    manifest = store.resumed_manifest(SPEAKER)
    return manifest is not None and _DAMPING not in manifest.identity


def _as_begun(store: Store, settings: Settings) -> Settings:
    """Such a run goes on with rigid walls, unless the file asks for their losses."""
    is_rigid = _predates_damping(store) and "wall_losses" not in settings.file
    return replace(settings, wall_losses=False) if is_rigid else settings


def _claim(store: Store, flags: SimpleNamespace, settings: Settings, model: Model, unit: Helmholtz) -> None:
    """Refuse a folder of another loudspeaker, or one in which a result would replace a file of the user's."""
    options = _options(flags)
    identity = model.identity() | {
        "--tol": digest(options.tol),
        "--accuracy": digest(options.accuracy or 0.0),
    }
    if not is_cad(flags.model):  # The digest of a CAD file covers the names of its faces.
        identity["drivers' or thin walls' triangles"] = digest(*unit.mesh.patches.values())
    is_old = _predates_damping(store)
    if not is_old:
        identity[_DAMPING] = model.damping_digest(has_wall_losses(unit))
    store.claim(identity, SPEAKER)
    if is_old and (settings.damping or has_wall_losses(unit)):
        store.refuse_other_problem([_DAMPING])
    inputs = [flags.model, flags.drivers, *(part.filter_path for part in settings.parts)]
    store.require_room_for([*_TABLES, _REPORT, *store.files.listed()], inputs)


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


def _facts(speaker: Loudspeaker, settings: Settings, model: Path) -> list[tuple[str, str]]:
    """What the report says of the model, beyond what the loudspeaker knows."""
    facts = [("Model", model.name), ("Air", f"{settings.sound_speed:g} m/s, {settings.density:g} kg/m³")]
    facts += [
        (f"{'Lining' if own.is_lining else 'Stuffing'}: {own.table.name}", own.words)
        for own in settings.damping
    ]
    walls = (
        "With viscous and thermal losses inside"
        if has_wall_losses(speaker.problem)
        else "Rigid, without losses"
    )
    return [*facts, ("Bare walls", walls)]


def _write_results(
    speaker: Loudspeaker,
    settings: Settings,
    path: Path,
    model: Path,
    notes: list[str],
    earlier: curves.Run | None,
) -> bool:
    """Write all files into the folder `path`. Returns whether the report is among them."""
    drivers = [part for part in settings.parts if not part.is_passive]
    filters = {driver.name: driver.filter_in_words() for driver in drivers}
    drive = {own.name: own.drive(speaker.frequencies) for own in drivers} if any(filters.values()) else None
    distance = settings.distance
    speaker.save_frd(path / _FRD, distance=distance)
    speaker.spinorama(drive, distance=distance).save(path / curves.SPINORAMA)
    for name, read in (
        (curves.RESPONSE, curves.response_curves),
        (curves.DIRECTIVITY, curves.directivity_curves),
    ):
        curves.write_curves(path / name, speaker.frequencies, read(speaker, drive, distance))
    try:
        from ...viewing.html.report import write_report

        write_report(
            speaker,
            path,
            title=settings.title or model.name,
            notes=notes,
            distance=distance,
            drive=drive,
            filters=filters,
            facts=_facts(speaker, settings, model),
            voltage=settings.voltage,
            earlier=earlier,
        )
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
            settings = _as_begun(store, read_settings(flags.drivers))
            earlier = curves.read_run(flags.compare) if flags.compare else None  # It may be this very folder.
            model = Model(flags.model, settings, flags)
            unit, drivers = mounted(settings, model.coarse)
            origin = checked_origin(settings, unit, drivers)
            if flags.scheduler is None:  # Refuse a band that cannot fit. Workers may have more memory.
                first_discretisation(at_frequency(unit, settings.band[1]))
            _claim(store, flags, settings, model, unit)
        with _each_warning_once(said):
            speaker = _solved(store, flags, settings, model, origin)
        with _each_warning_once(said), after_saving(swept=True), store.new_files() as folder:
            has_report = _write_results(speaker, settings, folder, flags.model, said, earlier)
    where = "in the far field of" if settings.distance is None else f"at {settings.distance:g} m from"
    written = [f"{_FRD}/", *_TABLES]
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
