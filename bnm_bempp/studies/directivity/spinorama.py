"""The curves of ANSI/CTA-2034, from a horizontal and a vertical orbit in steps of 10 degrees."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from ..._base.files import as_path, require_free, write_text
from ...physics.levels import GAS_REFERENCE, pressure_level

_STEP = 10
ANGLES = np.arange(-170.0, 181.0, _STEP)

# Each average is of these horizontal and vertical angles.
_WINDOW = (range(-30, 31, _STEP), (-10, 10))
_REFLECTIONS = {
    "floor": ((), (-20, -30, -40)),
    "ceiling": ((), (40, 50, 60)),
    "front": (range(-30, 31, _STEP), ()),
    "side": ([angle for angle in ANGLES if 40 <= abs(angle) <= 80], ()),
    "rear": ([angle for angle in ANGLES if abs(angle) >= 90], ()),  # All 19, and not only ±90 and 180.
}
_IN_ROOM = (0.12, 0.44, 0.44)  # The shares of the window, the early reflections and the sound power.

_CURVES = (
    "on_axis",
    "listening_window",
    "early_reflections",
    "sound_power",
    "early_reflections_index",
    "sound_power_index",
    "in_room",
)


@dataclass(frozen=True, eq=False)
class Spinorama:
    """A loudspeaker's sound as a room receives it. Each curve is (F,), in dB, and averages squared pressure.

    Attributes:
        frequencies: (F,) in Hz.
        on_axis: The sound pressure level on the axis.
        listening_window: The mean of 0°, ±10°, ±20° and ±30° horizontally and ±10° vertically.
        early_reflections: The mean of five means: towards the floor, the ceiling, and the front, side and
            rear walls.
        sound_power: The mean over the sphere, as the two orbits sample it.
        early_reflections_index: `listening_window`, or without `strict` `on_axis`, less `early_reflections`.
        sound_power_index: The same, less `sound_power`.
        in_room: 12% window, 44% early reflections and 44% sound power.
        strict: Whether the indices' reference and the weights of `sound_power` are those of CTA-2034.
        reference: The RMS pressure of 0 dB, in Pa: 20 µPa in a gas, and 1 µPa in a liquid.
    """

    frequencies: np.ndarray
    on_axis: np.ndarray
    listening_window: np.ndarray
    early_reflections: np.ndarray
    sound_power: np.ndarray
    early_reflections_index: np.ndarray
    sound_power_index: np.ndarray
    in_room: np.ndarray
    strict: bool = True
    reference: float = GAS_REFERENCE.pascals

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the curves as a CSV table. The names of the indices' columns say what they are against.

        The last column, `reference_pa`, is the pressure of 0 dB.

        Args:
            path: The file. It appears whole or not at all.
            overwrite: Whether it may replace an existing file.
        """
        require_free(as_path(path), overwrite)
        against = "_re_window" if self.strict else "_re_axis"
        columns = {"frequency_hz": self.frequencies}
        for name in _CURVES:
            columns[f"{name}{against}_db" if name.endswith("index") else f"{name}_db"] = getattr(self, name)
        columns["reference_pa"] = np.full(len(self.frequencies), self.reference)
        table = np.column_stack(list(columns.values()))
        rows = [[f"{x:.10g}" if np.isfinite(x) else "" for x in row] for row in table]
        write_text(as_path(path), "".join(",".join(row) + "\n" for row in [list(columns), *rows]))


def power_weights(strict: bool) -> np.ndarray:
    """The share of the sphere that each of `ANGLES` stands for, in either orbit: (36,), adding up to 1/2.

    An angle stands for a ring about the axis, 10 degrees wide. The ring's edges at the angle a enclose a cap,
    of area 2 pi (1 - cos a). CTA-2034 takes a spherical square for that, of area 4 arcsin(sin^2 a), and
    gives each of its 70 microphones a quarter of its ring, even the two that are alone in theirs.
    """
    edges = np.radians(np.clip(abs(ANGLES) + np.array([[-_STEP / 2], [_STEP / 2]]), 0, 180))
    if strict:
        squares = np.arcsin(np.sin(edges) ** 2) / np.pi
        enclosed = np.where(edges < np.pi / 2, squares, 1 - squares)
    else:
        enclosed = (1 - np.cos(edges)) / 2
    # The microphones at 0 and 180 degrees come in both orbits.
    weights = (enclosed[1] - enclosed[0]) * np.where(ANGLES % 180, 1, 0.5 if strict else 2)
    return weights / (2 * weights.sum())


def spinorama_of(
    frequencies: np.ndarray,
    horizontal: np.ndarray,
    vertical: np.ndarray,
    *,
    strict: bool = True,
    reference: float = GAS_REFERENCE.pascals,
    grazing: np.ndarray | None = None,
) -> Spinorama:
    """The curves of two orbits.

    Args:
        frequencies: (F,) in Hz.
        horizontal: (F, 36) peak pressures at `ANGLES`. NaN off the axis, as behind a half space, is silence.
        vertical: Likewise.
        strict: See `Spinorama`.
        reference: Likewise.
        grazing: (2, 36) the number of planes of half spaces in which each microphone lies. Each leaves it
            half of its share of the sphere.
    """
    squares = abs(np.stack([horizontal, vertical], axis=1)) ** 2
    on_axis = squares[:, 0, ANGLES == 0][:, 0]
    squares = np.where(np.isnan(on_axis)[:, None, None], np.nan, np.nan_to_num(squares))

    def mean(angles: tuple) -> np.ndarray:
        return squares[:, np.array([np.isin(ANGLES, own) for own in angles])].mean(axis=1)

    window = mean(_WINDOW)
    early = np.mean([mean(angles) for angles in _REFLECTIONS.values()], axis=0)
    weights = power_weights(strict) * (1 if grazing is None else 0.5**grazing)
    power = (squares * weights).sum(axis=(1, 2))
    in_room = np.array(_IN_ROOM) @ np.array([window, early, power])
    axis_db, window_db, early_db, power_db, in_room_db = pressure_level(
        np.sqrt([on_axis, window, early, power, in_room]), reference
    )
    with np.errstate(invalid="ignore"):  # Silence has no index.
        early_index, power_index = (window_db if strict else axis_db) - np.array([early_db, power_db])
    return Spinorama(
        frequencies=frequencies,
        on_axis=axis_db,
        listening_window=window_db,
        early_reflections=early_db,
        sound_power=power_db,
        early_reflections_index=early_index,
        sound_power_index=power_index,
        in_room=in_room_db,
        strict=strict,
        reference=reference,
    )
