"""What noise engineers read of a run: sound power, band levels and contributions. And impulse responses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._base.files import atomically
from ..physics.band_levels import BandLevels, levels_of_energies, power_gains
from ..physics.levels import pressure_level
from ..physics.problems import Helmholtz, medium_at, sources_of
from ..solver.contributions import named_shares
from ..solver.record import as_solved, record_of
from ..solver.solution import Solution
from ..studies.radiation import Radiation
from ..studies.transmission import TransmissionLoss
from .surfaces import REFERENCE_NAME
from .tables import Tables, complex_columns, moving_cells, or_nan

POWER_REFERENCE = 1e-12  # In W, after ISO 1683.
_FULL_SCALE = 0.9  # The largest sample of a WAV file, which leaves room for a player's resampling.


def _power_level(watts: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.divide(watts, POWER_REFERENCE))


@dataclass
class NoiseReport:
    """Gathers the solutions of a run, one at a time.

    Attributes:
        problem: The one that was solved.
        points: (N, d) the microphones. There may be none.
        reference: The RMS pressure of 0 dB, in Pa.
        fraction: The bands in an octave.
        transfers: By frequency, the share (points, patches) of each patch at each point, if that was found.
        intensity: The A-weighted normal intensity at the mesh's points, summed over the frequencies.
    """

    problem: Helmholtz
    points: np.ndarray
    reference: float
    fraction: int
    transfers: Mapping[float, np.ndarray]
    frequencies: list[float] = field(default_factory=list)
    powers: list[float] = field(default_factory=list)
    efficiencies: list[float | None] = field(default_factory=list)
    pressures: list[np.ndarray] = field(default_factory=list)
    intensity: Any = 0.0

    @property
    def has_power(self) -> bool:
        """Whether the boundary is the only source, in open space."""
        return self.problem.side == "exterior" and not sources_of(self.problem)

    def add(self, solution: Solution) -> None:
        assert solution.frequency is not None
        self.frequencies.append(solution.frequency)
        self.pressures.append(solution.field(self.points) if len(self.points) else np.zeros(0, complex))
        self.intensity += power_gains(np.array([solution.frequency]), "A") * solution.normal_intensity
        if not self.has_power:
            return
        self.powers.append(2 ** len(set(self.problem.symmetry)) * or_nan(solution.radiated_power, None))
        solved = as_solved(solution)
        efficiency = None
        driven = record_of(solved).driven
        if driven is not None and driven[moving_cells(solved)].all():  # No wall yields to the sound.
            of_plane_wave = medium_at(self.problem, solution.frequency).impedance(solution.frequency).real
            efficiency = or_nan(solution.radiation_impedance, None).real / of_plane_wave
        self.efficiencies.append(efficiency)

    def bands(self, weighting: str | None) -> dict[str, BandLevels]:
        """The levels of the power and of the pressure at each point, by their names in the tables."""
        ratios = {"power": np.array(self.powers) / POWER_REFERENCE} if self.has_power else {}
        for number, pressures in enumerate(np.transpose(self.pressures), 1):
            ratios[f"point {number}"] = abs(pressures / self.reference) ** 2 / 2
        frequencies = np.array(self.frequencies)
        return {
            name: levels_of_energies(frequencies, own, self.fraction, weighting)
            for name, own in ratios.items()
        }

    def contributions(self, row: int, point: int) -> dict[str, complex]:
        """Those at the frequency and the point of these numbers. There are none if they were not found."""
        pressure = self.pressures[row][point]
        if (shares := self.transfers.get(self.frequencies[row])) is None or np.isnan(pressure):
            return {}
        return named_shares(self.problem.mesh, shares[point], pressure, bool(sources_of(self.problem)))

    def overall_shares(self, point: int) -> dict[str, float]:
        """Each patch's share of the A-weighted mean square pressure at a point. They add up to 1."""
        sums: dict[str, float] = {}
        for row, gain in enumerate(power_gains(np.array(self.frequencies), "A")):
            for patch, own in self.contributions(row, point).items():
                sums[patch] = sums.get(patch, 0.0) + gain * (own * self.pressures[row][point].conj()).real
        total = sum(sums.values())
        return {patch: own / total for patch, own in sums.items() if own}

    def totals(self) -> dict[str, float]:
        """The A-weighted levels of all frequencies together."""
        return {name: float(levels.total) for name, levels in self.bands("A").items()}

    def write(self, folder: Path) -> None:
        weighted = self.bands("A")
        with Tables(folder) as tables:
            if self.has_power:
                columns = {"power_w": self.powers, "power_level_db": _power_level(self.powers)}
                tables.add(
                    "power.csv",
                    None,
                    {"frequency_hz": self.frequencies, **columns, "efficiency": self.efficiencies},
                )
            for name, plain in self.bands(None).items():
                count = len(plain.frequencies) + 1
                columns = {
                    "of": [name] * count,
                    "band_hz": [*plain.frequencies, None],
                    "level_db": [*plain.levels, plain.total],
                    "level_dba": [*weighted[name].levels, weighted[name].total],
                    "reference": [POWER_REFERENCE if name == "power" else self.reference] * count,
                }
                tables.add("bands.csv", None, columns)
            for row, point in np.ndindex(len(self.frequencies), len(self.points)):
                if shares := self.contributions(row, point):
                    tables.add("contributions.csv", self.frequencies[row], self._columns(point, shares))

    def _columns(self, point: int, shares: dict[str, complex]) -> dict[str, Any]:
        values = np.array(list(shares.values()))
        return {
            "point": [point + 1] * len(values),
            "patch": list(shares),
            **complex_columns(values),
            "spl_db": pressure_level(values, self.reference),
            "share": (values / (values.sum() or 1)).real,
            REFERENCE_NAME: [self.reference] * len(values),
        }


def export_radiation(folder: Path, found: Radiation, natural: np.ndarray, copies: int) -> None:
    """Write the power of modes with these `natural` frequencies. `copies` of the mesh make the whole body."""
    assert found.frequencies is not None
    with Tables(folder) as tables:
        for frequency, power, efficiency in zip(
            found.frequencies, found.power, found.efficiency, strict=True
        ):
            columns = {"mode": 1 + np.arange(len(natural)), "mode_hz": natural}
            tables.add(
                "efficiency.csv", frequency, columns | {"power_w": copies * power, "efficiency": efficiency}
            )


def export_transmission(folder: Path, found: TransmissionLoss) -> None:
    columns = {"frequency_hz": found.frequencies, "transmission_loss_db": found.loss}
    for name, values in (("transmission", found.transmission), ("reflection", found.reflection)):
        columns |= {f"{name}_real": values.real, f"{name}_imag": values.imag}
    with Tables(folder) as tables:
        tables.add("transmission_loss.csv", None, columns)


def impulse_names(count: int) -> list[str]:
    """The WAV file of each of `count` points."""
    return [f"impulse_{number}.wav" for number in range(1, count + 1)]


def export_impulse_responses(folder: Path, points: np.ndarray, responses: np.ndarray, rate: int) -> None:
    """Write a WAV file for each point, all on one scale, and a table that states that scale."""
    from scipy.io import wavfile

    scale = abs(responses).max() / _FULL_SCALE or 1.0
    names = impulse_names(len(points))
    for name, response in zip(names, responses, strict=True):
        with atomically(folder / name) as path:
            wavfile.write(path, rate, (response / scale).astype(np.float32))
    columns = dict(zip(("x_m", "y_m", "z_m"), points.T, strict=False))
    with Tables(folder) as tables:
        tables.add("impulse.csv", None, {"file": names, **columns, "full_scale_pa": [scale] * len(names)})
