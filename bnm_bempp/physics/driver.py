"""A moving-coil driver, as its Thiele-Small circuit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import positive_number
from .._base.errors import BnmError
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
    """The values that real drivers have, in the SI unit `unit`. Data sheets use `usual_unit` instead."""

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
    "sd": _Range(1e-6, 0.9, "m^2", "cm^2"),
    "vas": _Range(1e-9, 3.0, "m^3", "litres"),
    "fs": _Range(5.0, 2e5, "Hz", "kHz"),
    "qms": _Range(0.02, 100.0),
    "qes": _Range(0.02, 100.0),
}


def _checked(name: str, value: object) -> float:
    low, high, unit, usual_unit = _RANGES[name]
    number = positive_number(value, f"The driver's {name}", low == 0)
    if not low <= number <= high:
        cure = f"if it is in {usual_unit}, give it in {unit}" if usual_unit else "correct it"
        shown = f"{number:g} {unit}".strip()
        raise BnmError(f"The driver's {name} is {shown}, and drivers have {low:g} to {high:g}; {cure}.")
    return number


def _piston_air_mass(area: float, density: float) -> float:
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
    return _piston_air_mass(area, density) + density * area**2 / side * (depth + walls)


@dataclass(frozen=True, init=False)
class Driver(Condition):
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
        back_volume: That of a sealed box behind the cone which is not in the mesh, in m^3. It adds the
            stiffness and the mass of its air. Without it, the back of a one-sided cone has no load.
        sd: The cone's area, in m^2; by default its patch's. A patch of another size moves as much air as a
            cone of this area would.
    """

    axis: tuple[float, ...]
    re: float
    le: float
    bl: float
    mmd: float
    cms: float
    rms: float
    back_volume: float | None
    sd: float | None

    is_acoustic = True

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
        back_volume: float | None = None,
        sd: float | None = None,
    ) -> None:
        object.__setattr__(self, "axis", unit_axis(axis, "The driver's axis"))
        for name, value in {"re": re, "le": le, "bl": bl, "mmd": mmd, "cms": cms, "rms": rms}.items():
            object.__setattr__(self, name, _checked(name, value))
        for name, optional in {"back_volume": back_volume, "sd": sd}.items():
            object.__setattr__(self, name, None if optional is None else _checked(name, optional))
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
        back_volume: float | None = None,
        baffled: bool = False,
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

        Returns:
            The driver.
        """
        omega = 2 * np.pi * _checked("fs", fs)
        area = _checked("sd", sd)
        cms = _checked("vas", vas) / (_DENSITY * _SOUND_SPEED**2 * area**2)
        mms = 1 / (omega**2 * cms)
        air = (2 if baffled else 1) * _piston_air_mass(area, _DENSITY)
        cure = "give fs in Hz, vas in m^3 (litres / 1000) and sd in m^2 (cm^2 / 10000)"
        if mms <= air:
            raise BnmError(
                f"fs, vas and sd give a moving mass of {mms:.3g} kg, and the air's load alone is "
                f"{air:.3g} kg; {cure}."
            )
        if mms - air > _RANGES["mmd"].high or not _RANGES["cms"].low <= cms <= _RANGES["cms"].high:
            raise BnmError(
                f"fs, vas and sd give a moving mass of {mms:.3g} kg and a compliance of {cms:.3g} m/N, which "
                f"no driver has; {cure}."
            )
        bl = np.sqrt(omega * mms * _checked("re", re) / _checked("qes", qes))
        rms = omega * mms / _checked("qms", qms)
        return cls(axis, re=re, le=le, bl=bl, mmd=mms - air, cms=cms, rms=rms, back_volume=back_volume, sd=sd)

    def law(self) -> Relation:
        return Piston(self.axis).law()

    def check_place(self, mesh: Mesh, cells: np.ndarray, symmetry: str) -> None:
        raise BnmError(
            f"A Driver, as on {named(mesh, cells)}, has no velocity until its circuit is solved; give it in "
            "the drivers of bnm.loudspeaker, or use a Piston here."
        )
