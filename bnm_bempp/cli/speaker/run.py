"""`bnm speaker` checks, meshes, solves, writes and draws. No step can lose an earlier one's work."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import numpy as np

from ..._base.errors import collected_warnings, warn
from ..._base.files import WriteError, write_text
from ..._base.wording import counted, place
from ...mesh.load import is_cad
from ...mesh.mesh import Mesh
from ...physics.problems import Helmholtz
from ...solver.options import Options
from ...studies.directivity.aim import ORBITS
from ...studies.identity import digest
from ...studies.loudspeaker.speaker import Loudspeaker, joined, loudspeaker
from ...studies.meshing import (
    Band,
    bands_of,
    meshed_bands,
    require_room_for_mesh,
    shape_limit,
    speaker_cell_size,
    speaker_mesh,
)
from ...studies.store import SPEAKER, Store, open_store
from ..solve.run import after_saving, cluster
from .model import Model, checked_origin, mounted, placed
from .settings import Settings, read_settings

_FRD = "frd"
_SPINORAMA = "spinorama.csv"
_DIRECTIVITY = "directivity.csv"
_REPORT = "report.html"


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


def _span(band: Band) -> str:
    return " to ".join(dict.fromkeys(f"{band.frequencies[end]:,.0f}" for end in (0, -1))) + " Hz"


def _claim(store: Store, flags: SimpleNamespace, settings: Settings, model: Model, unit: Helmholtz) -> None:
    """Refuse a folder of another loudspeaker, or one in which a result would replace a file of the user's."""
    identity = model.identity() | {"--tol": digest(Options(tol=flags.tol).tol)}
    if not is_cad(flags.model):  # The digest of a CAD file covers the names of its faces.
        identity["drivers' or thin walls' triangles"] = digest(*unit.mesh.patches.values())
    store.claim(identity, SPEAKER)
    inputs = [flags.model, flags.drivers, *(driver.filter_path for driver in settings.drivers)]
    store.require_room_for([_SPINORAMA, _DIRECTIVITY, _REPORT, *store.files.listed()], inputs)


def _bands(flags: SimpleNamespace, settings: Settings, coarse: Mesh) -> list[Band]:
    """A mesh file serves every frequency. CAD is meshed for each band, if the highest may fit in memory."""
    low, high = settings.band
    if not is_cad(flags.model):
        return bands_of(low, high, settings.per_octave, np.inf)
    if flags.scheduler is None:  # The workers may have more memory than this machine.
        size = speaker_cell_size(coarse, settings.sound_speed / high)
        require_room_for_mesh(coarse, size, f"The band up to {high:,.0f} Hz")
    return bands_of(low, high, settings.per_octave, shape_limit(coarse, settings.sound_speed))


def _solved(
    store: Store,
    flags: SimpleNamespace,
    settings: Settings,
    coarse: Mesh,
    unit: Helmholtz,
    origin: np.ndarray,
) -> list[Loudspeaker]:
    """The loudspeaker in each of the rising bands. In the problem `unit` on `coarse`, every driver moves."""
    bands = _bands(flags, settings, coarse)

    def mesh_for(top: float) -> Mesh:
        mesh = speaker_mesh(unit, coarse, top) if is_cad(flags.model) else coarse
        mounted(settings, mesh)  # This refuses in the words of the drivers' file.
        return mesh

    speakers = []
    with cluster(flags.scheduler) as client:
        for band, mesh, band_store in meshed_bands(bands, mesh_for, store):
            # A mesh file may have other patches now than the copy in the folder.
            problem, drivers = placed(settings, mesh if is_cad(flags.model) else coarse)
            if not flags.quiet:
                click.echo(f"{_span(band)}, on {counted(len(problem.mesh.cells), 'triangle')}", err=True)
            speaker = loudspeaker(
                problem,
                band.frequencies,
                drivers,
                settings.axis,
                settings.up,
                origin,
                flags.tol,
                out=band_store,
                executor=client,
                progress=not flags.quiet,
                interpolate=False if flags.no_interpolate else None,
            )
            speakers.append(speaker)
    return speakers[::-1]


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
    """Run the command. Returns whether everything was solved to the tolerance."""
    started = time.perf_counter()
    said: list[str] = []
    with open_store(flags.out, flags.overwrite, not flags.quiet) as store:
        with _each_warning_once(said):
            settings = read_settings(flags.drivers)
            model = Model(flags.model, settings, flags)
            unit, drivers = mounted(settings, model.coarse)
            origin = checked_origin(settings, unit, drivers)
            _claim(store, flags, settings, model, unit)
        with _each_warning_once(said):
            speakers = _solved(store, flags, settings, model.coarse, unit, origin)
            speaker = joined(speakers)
        with _each_warning_once(said), after_saving(swept=True), store.new_files() as folder:
            has_report = _write_results(speaker, settings, folder, settings.title or flags.model.name, said)
    where = "in the far field of" if settings.distance is None else f"at {settings.distance:g} m from"
    written = [f"{_FRD}/", _SPINORAMA, _DIRECTIVITY]
    if has_report:
        written.append(_REPORT)
    click.echo(
        f"{counted(len(speaker.frequencies), 'frequency', 'frequencies')} on "
        f"{counted(len(speakers), 'mesh', 'meshes')}, {speaker.interpolated.sum():,} of them interpolated, "
        f"in {time.perf_counter() - started:.0f} s\n"
        f"Microphones {where} {place(origin)}\n"
        f"Wrote {', '.join(written)} in {click.format_filename(flags.out)}"
    )
    return bool(speaker.converged.all()) and not speaker.failures
