"""The tables of a run. Each has the rows of one frequency after another, and units in its header."""

import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import BnmError, Message, argument, collected_warnings, warn
from .._base.files import atomically, writing
from ..physics.directions import angles_of
from ..physics.levels import decibels, pressure_level
from ..physics.sources import only_plane_wave
from ..solver.record import as_solved, record_of
from ..solver.solution import Solution
from ..storage.run_folder import SURFACES, frequency_name
from ..studies.jobs import Response
from ..studies.sweep import Sweep, solved_part
from .surfaces import REFERENCE_NAME, write_collection, write_surface

Columns = dict[str, Any]


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else f"{value:.10g}"
    text = "".join(c if c.isprintable() else " " for c in value)
    looks_like_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if looks_like_formula else text  # The quote keeps a spreadsheet from running it.


class Tables(ExitStack):
    """CSV files in a folder, which grow row by row and appear when the block ends."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._writers = dict[str, Any]()

    def add(self, name: str, frequency: float | None, columns: Columns) -> None:
        if name not in self._writers:
            path = self.enter_context(atomically(self._folder / name))
            file = self.enter_context(open(path, "w", encoding="utf-8", newline=""))  # noqa: SIM115
            self._writers[name] = csv.writer(file, lineterminator="\n")
            self._writers[name].writerow((["frequency_hz"] if frequency is not None else []) + list(columns))
        first = [_cell(frequency)] if frequency is not None else []
        with writing(self._folder / name):  # Or else the table that was opened last would be named.
            self._writers[name].writerows(
                [*first, *map(_cell, row)] for row in zip(*columns.values(), strict=True)
            )


def complex_columns(values: np.ndarray) -> Columns:
    return {"real": values.real, "imag": values.imag, "magnitude": abs(values)}


def _direction_columns(directions: np.ndarray) -> Columns:
    angles = zip(
        ("azimuth_deg", "elevation_deg")[: directions.shape[1] - 1], angles_of(directions).T, strict=False
    )
    return dict(zip("xyz", directions.T, strict=False)) | dict(angles)


@dataclass(frozen=True)
class TableRequest:
    """Unit `directions` of the far field and `points` of the field, or None. Levels are re `reference`.

    With `vectors`, the points also get the particle velocity and the intensity, or a potential's gradient.
    """

    directions: np.ndarray | None
    points: np.ndarray | None
    reference: float
    vectors: bool = False


def _error_columns(values: np.ndarray, errors: np.ndarray) -> Columns:
    return {"error": errors, "under_error": np.where(np.isnan(errors), np.nan, abs(values) < errors)}


def or_nan(quantity: Callable[[Any], Any], of: Any, nan: Any = np.nan) -> Any:
    """`quantity(of)`, or `nan` with a warning if that is refused, so that one cell cannot end a table."""
    try:
        return quantity(of)
    except BnmError as error:
        warn(f"A value in the tables is nan, since it cannot be found. {error.message.marked}")
        return nan


def _far_field(solution: Solution, directions: np.ndarray, reference: float) -> Columns:
    values = solution.far_field(directions)
    sources = record_of(solution).representation.given_sources
    columns = _direction_columns(directions) | complex_columns(values)
    if solution.frequency is not None and (wave := only_plane_wave(sources)) is not None:
        columns["target_strength_db"] = decibels(values / wave.amplitude)
    elif solution.frequency is not None and not sources:
        columns["spl_at_1m_db"] = pressure_level(values, reference)
        columns["directivity_db"] = or_nan(solution.directivity, directions, np.full(len(values), np.nan))
    columns |= _error_columns(values, solution.far_field_error(directions))
    if "spl_at_1m_db" in columns:
        columns[REFERENCE_NAME] = np.full(len(values), reference)
    return columns


def _field(solution: Solution, points: np.ndarray, reference: float) -> Columns:
    values = solution.field(points)
    columns = dict(zip(("x_m", "y_m", "z_m"), points.T, strict=False)) | complex_columns(values)
    if solution.frequency is not None:
        columns["spl_db"] = pressure_level(values, reference)
    columns |= _error_columns(values, solution.field_error(points))
    if "spl_db" in columns:
        columns[REFERENCE_NAME] = np.full(len(values), reference)
    return columns


def _vectors(solution: Solution, points: np.ndarray) -> Columns:
    is_sound = solution.frequency is not None
    name = "velocity" if is_sound else "gradient"
    vectors = solution.particle_velocity(points) if is_sound else solution.gradient(points)
    columns: Columns = {}
    for axis, values in zip("xyz", vectors.T, strict=False):
        columns |= {f"{name}_{axis}_real": values.real, f"{name}_{axis}_imag": values.imag}
    if is_sound:
        intensities = (solution.field(points)[:, None] * vectors.conj()).real / 2
        columns |= {f"intensity_{axis}": values for axis, values in zip("xyz", intensities.T, strict=False)}
    return columns


def moving_cells(solution: Solution) -> np.ndarray:
    """A mask of the cells with a flux on either side."""
    record = record_of(solution)
    moving = np.count_nonzero(record.cell_flux, axis=1) > 0
    if record.backs is not None:
        moving[record.backs.faces] |= record.backs.flux.any(axis=1)
    return moving


def _patches(solution: Solution) -> Iterator[Columns]:
    """A row for each patch, and one without a name for the whole mesh."""
    solution = as_solved(solution)
    for patch in [*solution.mesh.patches, None]:
        flux = or_nan(solution.total_flux, patch, complex(np.nan, np.nan))
        row = {"patch": patch, "total_flux_real": flux.real, "total_flux_imag": flux.imag}
        if solution.frequency is not None:
            cells = slice(None) if patch is None else solution.mesh.patches[patch]
            moves = moving_cells(solution)[cells].any()
            impedance = (
                or_nan(solution.radiation_impedance, patch, complex(np.nan, np.nan)) if moves else None
            )
            row["power_w"] = or_nan(solution.radiated_power, patch)
            for part in ("real", "imag"):
                row[f"impedance_{part}_pa_s_per_m"] = getattr(impedance, part, None)
        yield {name: [value] for name, value in row.items()}


def export_solutions(
    folder: Path,
    found: Solution | Sweep,
    requested: TableRequest,
    gather: Callable[[Solution], None] | None = None,
) -> None:
    """Write the surface fields and the tables, holding one solution at a time. `gather` gets each too."""
    surfaces = {}
    outside = np.zeros(0, int)
    swept = isinstance(found, Sweep)
    with Tables(folder) as tables, collected_warnings() as doubts:
        for solution in solved_part(found) if isinstance(found, Sweep) else [found]:
            frequency = solution.frequency
            name = f"{SURFACES}/{frequency_name(frequency or 0)}.vtu" if swept else "surface.vtu"
            write_surface(folder / name, solution, requested.reference, requested.vectors)
            surfaces[frequency or 0.0] = name
            if requested.directions is not None:
                columns = _far_field(solution, requested.directions, requested.reference)
                tables.add("far_field.csv", frequency, columns)
            if requested.points is not None:
                columns = _field(solution, requested.points, requested.reference)
                if requested.vectors:
                    columns |= _vectors(solution, requested.points)
                tables.add("field.csv", frequency, columns)
                outside = np.union1d(outside, np.flatnonzero(np.isnan(columns["real"])))
            for row in _patches(solution) if moving_cells(as_solved(solution)).any() else []:
                tables.add("patches.csv", frequency, row)
            if gather is not None:
                gather(solution)
    if doubts := list(dict.fromkeys(doubts)):
        more = f" The tables have {len(doubts) - 1:,} more such doubts." if len(doubts) > 1 else ""
        warn(Message(doubts[0]).marked + more)
    if swept:
        write_collection(folder / "surface.pvd", surfaces)
    if len(outside):
        warn(
            f"The field is nan at {len(outside):,} of the points, first at number {outside[0] + 1}: they are "
            f"outside the fluid. Move them, or check their unit with {argument('points_unit')}."
        )


def export_backscatter(folder: Path, responses: Iterable[Response], directions: np.ndarray) -> None:
    with Tables(folder) as tables:
        for response in responses:
            values = response.values[:, 0]
            columns = (
                _direction_columns(directions)
                | complex_columns(values)
                | {"target_strength_db": decibels(values)}
            )
            tables.add("backscatter.csv", response.frequency, columns)
