"""The lumped parts of a loudspeaker: drivers, passive radiators, ports, and the boxes behind them."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import positive_number
from .._base.errors import BnmError, argument
from ..mesh.mesh import Mesh
from ..mesh.patches import named
from .conditions import Condition, Piston, Relation, unit_axis

# Data sheets are measured in this air.
_SOUND_SPEED = 343.0
_DENSITY = 1.21

# The Epstein sums of 1/|n| and of |n| over the plane's integer lattice, continued analytically.
_LATTICE_SUM_INVERSE = -3.9003
_LATTICE_SUM_LINEAR = -0.2288

_MOST_REACTANCE = 3.0  # Of a coil at the cone's resonance, over its resistance. Subwoofers reach about 0.5.


class _Range(NamedTuple):
    """The values that real loudspeakers have, in the SI unit `unit`. Data sheets use `usual_unit` instead."""

    low: float
    high: float
    unit: str = ""
    usual_unit: str = ""


_RANGES = {
    "re": _Range(0.02, 2000.0, "ohms"),
    "le": _Range(0.0, 0.03, "H", "mH"),
    "bl": _Range(0.01, 100.0, "N/A"),
    "mmd": _Range(1e-6, 2.0, "kg", "g"),
    "cms": _Range(1e-7, 0.02, "m/N", "mm/N"),
    "rms": _Range(0.0, 100.0, "N s/m"),
    "back_volume": _Range(1e-8, 2.0, "m^3", "litres"),
    "volume": _Range(1e-8, 2.0, "m^3", "litres"),
    "leakage_q": _Range(0.1, math.inf),
    "length": _Range(1e-4, 5.0, "m", "mm"),
    "area": _Range(1e-8, 0.9, "m^2", "cm^2"),
    "xmax": _Range(1e-6, 0.09, "m", "mm"),
    "added_mass": _Range(0.0, 2.0, "kg", "g"),
    "sd": _Range(1e-6, 0.9, "m^2", "cm^2"),
    "vas": _Range(1e-9, 3.0, "m^3", "litres"),
    "fs": _Range(5.0, 2e5, "Hz", "kHz"),
    "qms": _Range(0.02, 100.0),
    "qes": _Range(0.02, 100.0),
}


def _checked(name: str, value: object, noun: str = "driver") -> float:
    low, high, unit, usual_unit = _RANGES[name]
    number = positive_number(value, f"The {noun}'s {name}", low == 0)
    if not low <= number <= high:
        cure = f"if it is in {usual_unit}, give it in {unit}" if usual_unit else "correct it"
        shown = f"{number:g} {unit}".strip()
        plural = "boxes" if noun == "box" else f"{noun}s"
        raise BnmError(f"The {noun}'s {name} is {shown}, and {plural} have {low:g} to {high:g}; {cure}.")
    return number


def piston_air_mass(area: float, density: float) -> float:
    """8 rho a^3 / 3: the air's load on one face of a piston in a baffle, or on both of one in free air."""
    return 8 / 3 * density * (area / np.pi) ** 1.5


def box_air_mass(area: float, volume: float, density: float) -> float:
    """The mass in kg that the air of a sealed box adds to a cone, below the box's first mode.

    The box is a cube of side L with the cone, of radius a, in the middle of a face. The sum over its modes,
    expanded in a / L, is the load in a baffle plus corrections for the walls. That is within 6% of the sum
    for any cone that fits. A wider cone gets the load of one that just fits, 0.21 of the air's own mass, as
    it would in a shallow box.
    """
    side = volume ** (1 / 3)
    area = min(area, np.pi * side**2 / 4)
    depth = 1 / 3  # The plane wave's share: a third of the air moves with the cone.
    walls = _LATTICE_SUM_INVERSE / (2 * np.pi) - _LATTICE_SUM_LINEAR * area / (2 * side**2)
    return piston_air_mass(area, density) + density * area**2 / side * (depth + walls)


def _suspension(
    noun: str, fs: float, qms: float, vas: float, sd: float, baffled: bool
) -> tuple[float, dict[str, float]]:
    """From a data sheet: the reactance of the moving mass at the resonance, and mmd, cms and rms."""
    omega = 2 * np.pi * _checked("fs", fs, noun)
    area = _checked("sd", sd, noun)
    cms = _checked("vas", vas, noun) / (_DENSITY * _SOUND_SPEED**2 * area**2)
    mms = 1 / (omega**2 * cms)
    air = (2 if baffled else 1) * piston_air_mass(area, _DENSITY)
    cure = "give fs in Hz, vas in m^3 (litres / 1000) and sd in m^2 (cm^2 / 10000)"
    if mms <= air:
        raise BnmError(
            f"fs, vas and sd give a moving mass of {mms:.3g} kg, and the air's load alone is "
            f"{air:.3g} kg; {cure}."
        )
    if mms - air > _RANGES["mmd"].high or not _RANGES["cms"].low <= cms <= _RANGES["cms"].high:
        raise BnmError(
            f"fs, vas and sd give a moving mass of {mms:.3g} kg and a compliance of {cms:.3g} m/N, which "
            f"no {noun} has; {cure}."
        )
    return omega * mms, {"mmd": mms - air, "cms": cms, "rms": omega * mms / _checked("qms", qms, noun)}


@dataclass(frozen=True, eq=False)
class Box:
    """The air of an enclosure that is not in the mesh, for the `back_volume` of drivers and ports.

    Every `Driver`, `PassiveRadiator` and `Port` that is given this very object shares its air, and so do
    their mirror images. The pressure in it is uniform, so it holds below the enclosure's first mode.

    Args:
        volume: The net volume of its air, without that in its ports, in m^3.
        leakage_q: Small's Q_L, the quality factor of the box at its tuning, or without a port or a radiator
            at its drivers' resonance. As in his alignments, it stands for the ports' friction too. The air
            leaks through the drivers' patches. With `math.inf` none does.
    """

    volume: float
    leakage_q: float = 7.0

    def __post_init__(self) -> None:
        _checked("volume", self.volume, "box")
        if not (isinstance(self.leakage_q, float) and self.leakage_q == math.inf):
            _checked("leakage_q", self.leakage_q, "box")


class Lumped(Condition):
    """A part whose patch moves as a `Piston`, at the velocity that the loudspeaker's circuit gives."""

    axis: tuple[float, ...]
    back_volume: float | Box | None

    noun: ClassVar[str]
    is_passive: ClassVar[bool] = True  # Whether only the air moves it.
    is_acoustic = True

    def _set(self, axis: ArrayLike, back_volume: float | Box | None, **values: float | None) -> None:
        """Check and keep the arguments. Of the `values`, only areas and `xmax` may be None."""
        object.__setattr__(self, "axis", unit_axis(axis, f"The {self.noun}'s axis"))
        for name, value in values.items():
            is_left_out = value is None and name in ("sd", "area", "xmax")
            object.__setattr__(self, name, None if is_left_out else _checked(name, value, self.noun))
        if back_volume is not None and not isinstance(back_volume, Box):
            if self.is_passive:
                raise BnmError(
                    f"The {self.noun}'s back_volume is {back_volume!r}, which does not say whose air it "
                    "shares; make a Box(volume), and give that to it and to the driver."
                )
            back_volume = _checked("back_volume", back_volume)
        object.__setattr__(self, "back_volume", back_volume)

    def law(self) -> Relation:
        return Piston(self.axis).law()

    def check_place(self, mesh: Mesh, cells: np.ndarray, symmetry: str) -> None:
        raise BnmError(
            f"A {type(self).__name__}, as on {named(mesh, cells)}, has no velocity until its circuit is "
            "solved; give it in the drivers of bnm.loudspeaker, or use a Piston here."
        )


@dataclass(frozen=True, init=False)
class Driver(Lumped):
    """A moving-coil driver, for the `drivers` of `loudspeaker`. Its patch moves as a `Piston`.

    With the current I and the velocity v, (re - i omega le) I + bl v is the voltage, and Zm v - bl I is the
    air's force, where Zm = rms - i omega mmd + i / (omega cms). Values that no driver has, such as a
    mass in grams, are refused.

    Args:
        axis: (x, y, z) of any length. A positive voltage pushes the cone along it.
        re: The coil's resistance, in ohms.
        le: Its inductance, in henries.
        bl: The force factor, in N/A.
        mmd: The moving mass without the air's load, in kg.
        cms: The suspension's compliance, in m/N.
        rms: Its resistance, in N s/m.
        back_volume: The air behind the cone, if that is not in the mesh: a `Box`, or the volume of a sealed
            box of its own, in m^3. It adds the stiffness and the mass of that air. Without it, the back of a
            one-sided cone has no load.
        sd: The cone's area, in m^2; by default its patch's. A patch of another size moves as much air as a
            cone of this area would.
        xmax: The greatest linear excursion, one way, in metres. Charts show it; the circuit stays linear.
    """

    axis: tuple[float, ...]
    re: float
    le: float
    bl: float
    mmd: float
    cms: float
    rms: float
    back_volume: float | Box | None
    sd: float | None
    xmax: float | None = None

    noun = "driver"
    is_passive = False

    def __init__(
        self,
        axis: ArrayLike,
        *,
        re: float,
        le: float = 0.0,
        bl: float,
        mmd: float,
        cms: float,
        rms: float,
        back_volume: float | Box | None = None,
        sd: float | None = None,
        xmax: float | None = None,
    ) -> None:
        self._set(axis, back_volume, re=re, le=le, bl=bl, mmd=mmd, cms=cms, rms=rms, sd=sd, xmax=xmax)
        # A tweeter's inductance in mH is in the range of a subwoofer's in H, so compare it with the rest.
        resonance = 1 / np.sqrt(self.mmd * self.cms)
        if resonance * self.le > _MOST_REACTANCE * self.re:
            raise BnmError(
                f"The driver's le is {self.le:g} H, so its coil would block even its resonance of "
                f"{resonance / (2 * np.pi):.0f} Hz; if it is in mH, give it in H."
            )

    @classmethod
    def from_datasheet(
        cls,
        axis: ArrayLike,
        *,
        fs: float,
        qms: float,
        qes: float,
        vas: float,
        sd: float,
        re: float,
        le: float = 0.0,
        back_volume: float | Box | None = None,
        baffled: bool = False,
        xmax: float | None = None,
    ) -> "Driver":
        """The driver with these Thiele-Small parameters.

        They give the mass with the air's load. That load, 8 rho a^3 / 3 for a cone of the radius a in free
        air, is taken out, since the solve adds the true one.

        Args:
            axis: As in `Driver`.
            fs: The resonance, in Hz.
            qms: Its mechanical quality factor.
            qes: Its electrical one.
            vas: The volume of air that is as compliant as the suspension, in m^3.
            sd: The cone's area, in m^2.
            re: The coil's resistance, in ohms.
            le: Its inductance, in henries.
            back_volume: As in `Driver`.
            baffled: Whether they were measured in a large baffle, where the air's load is twice as much.
            xmax: As in `Driver`.

        Returns:
            The driver.
        """
        reactance, cone = _suspension(cls.noun, fs, qms, vas, sd, baffled)
        bl = np.sqrt(reactance * _checked("re", re) / _checked("qes", qes))
        return cls(axis, re=re, le=le, bl=bl, back_volume=back_volume, sd=sd, xmax=xmax, **cone)


@dataclass(frozen=True, init=False)
class PassiveRadiator(Lumped):
    """A cone without a motor, for the `drivers` of `loudspeaker`. Its patch moves as a `Piston`.

    Args:
        axis: (x, y, z) of any length, the direction of its motion.
        mmd: The moving mass without the air's load, in kg.
        cms: The suspension's compliance, in m/N.
        rms: Its resistance, in N s/m.
        back_volume: The `Box` that it shares with a driver. Leave it out if the box's inside is in the mesh.
        sd: As in `Driver`.
        xmax: As in `Driver`.
    """

    axis: tuple[float, ...]
    mmd: float
    cms: float
    rms: float
    back_volume: Box | None
    sd: float | None
    xmax: float | None

    noun = "passive radiator"

    def __init__(
        self,
        axis: ArrayLike,
        *,
        mmd: float,
        cms: float,
        rms: float,
        back_volume: Box | None = None,
        sd: float | None = None,
        xmax: float | None = None,
    ) -> None:
        self._set(axis, back_volume, mmd=mmd, cms=cms, rms=rms, sd=sd, xmax=xmax)

    @classmethod
    def from_datasheet(
        cls,
        axis: ArrayLike,
        *,
        fs: float,
        qms: float,
        vas: float,
        sd: float,
        added_mass: float = 0.0,
        back_volume: Box | None = None,
        xmax: float | None = None,
    ) -> "PassiveRadiator":
        """The radiator with these parameters, measured in free air. See `Driver.from_datasheet`.

        Args:
            axis: As in `PassiveRadiator`.
            fs: The resonance without any added mass, in Hz.
            qms: Its quality factor.
            vas: The volume of air that is as compliant as the suspension, in m^3.
            sd: The cone's area, in m^2.
            added_mass: That of the weights which tune it, in kg.
            back_volume: As in `PassiveRadiator`.
            xmax: As in `Driver`.

        Returns:
            The radiator.
        """
        cone = _suspension(cls.noun, fs, qms, vas, sd, baffled=False)[1]
        cone["mmd"] += _checked("added_mass", added_mass, cls.noun)
        return cls(axis, back_volume=back_volume, sd=sd, xmax=xmax, **cone)


def free_air_values(cone: Driver | PassiveRadiator, area: float) -> dict[str, float]:
    """The fs, vas, qms and qes of its data sheet, as far as it has them. This inverts `from_datasheet`."""
    mms = cone.mmd + piston_air_mass(area, _DENSITY)
    omega = 1 / math.sqrt(mms * cone.cms)
    values = {"fs": omega / (2 * math.pi), "vas": cone.cms * _DENSITY * _SOUND_SPEED**2 * area**2}
    if cone.rms:
        values["qms"] = omega * mms / cone.rms
    if isinstance(cone, Driver):
        values["qes"] = omega * mms * cone.re / cone.bl**2
    return values


@dataclass(frozen=True, init=False)
class Port(Lumped):
    """A tube that vents a `Box`, for the `drivers` of `loudspeaker`. Its patch is a face across its mouth.

    The tube is not in the mesh. It carries plane waves, with the viscous and thermal losses of a round tube,
    so it has its own resonances. The solve gives the air's load on its mouth, so add no end correction.

    Args:
        axis: (x, y, z) of any length, along the tube at its mouth.
        length: That of the tube, in metres.
        back_volume: The `Box` that it shares with a driver.
        area: The tube's cross-section, in m^2; by default that of its patch.
        flanged: Whether its inner end lies in a wall, as that of a plain hole does. The air there then adds
            0.82 radii to its length, and otherwise 0.61.
    """

    axis: tuple[float, ...]
    length: float
    back_volume: Box
    area: float | None
    flanged: bool

    noun = "port"

    def __init__(
        self,
        axis: ArrayLike,
        length: float,
        back_volume: Box | None = None,
        *,
        area: float | None = None,
        flanged: bool = False,
    ) -> None:
        if back_volume is None:
            raise BnmError(
                f"A port needs the box that it vents, as its {argument('back_volume')}. A port whose tube "
                "and box are in the mesh is only an opening, and needs no Port."
            )
        self._set(axis, back_volume, length=length, area=area)
        object.__setattr__(self, "flanged", bool(flanged))
