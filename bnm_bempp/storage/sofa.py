"""SOFA files (AES69) of free-field head-related responses. SOFA's time factor is exp(+i omega t)."""

import math
import re
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._base.errors import BnmError, argument
from .._base.files import WriteError, write_bytes, writing
from .._base.processes import isolated
from .._base.wording import place
from ..mesh.arguments import metres_per
from ..physics.directions import angles_of

_HDF5 = b"\x89HDF\r\n\x1a\n"  # The first bytes of a SOFA file.
_RADIANS = dict.fromkeys(("degree", "degrees", "deg"), np.pi / 180) | dict.fromkeys(
    ("radian", "radians", "rad"), 1.0
)
_POSE_ROUNDING = 1e-4  # In metres or radians: far above single precision, and far below what can be heard.
_MOST_POSITIONS = 1_000_000  # The densest published sets have about 12,000.
# libmysofa, which most renderers use, refuses ears that are 2 cm off the y axis or off centre (its check.c),
# and a variable of more than 256 MiB (its dataobject.c).
_MOST_EAR_OFFSET = 0.0199
_MOST_BYTES = 2**28


def is_sofa(path: Path) -> bool:
    """By its name, or by its first bytes."""
    if path.suffix.lower() == ".sofa":
        return True
    with suppress(OSError):
        if path.is_file():  # A pipe can be read only once.
            with path.open("rb") as file:
                return file.read(len(_HDF5)) == _HDF5
    return False


class _Coordinates(NamedTuple):
    """A variable of a SOFA file, with its Type and Units. Missing values are NaN."""

    path: Path
    name: str
    values: np.ndarray
    kind: str
    units: str

    def refuse(self, fault: str, cure: str = "correct the file, or give the positions as CSV") -> NoReturn:
        raise BnmError(f"The {self.name} of {str(self.path)!r} {fault}; {cure}.")

    def _metres(self, word: str, unit: str | float | None) -> float:
        try:
            own = metres_per(word)
        except BnmError:
            self.refuse(f"has the Units {self.units!r}, in which {word!r} is no length")
        if unit is not None and metres_per(unit) != own:
            self.refuse(f"is in {word}, and {argument('unit')} is {unit!r}", "correct one of them")
        return own

    def cartesian(self, unit: str | float | None = None) -> np.ndarray:
        """(N, 3) in metres."""
        values = np.atleast_2d(self.values)
        words = re.findall(r"[^\s,;]+", self.units.lower())
        if values.ndim != 2 or values.shape[1] != 3 or not len(values):
            self.refuse(f"has the shape {self.values.shape}, and not three coordinates in each row")
        if not (finite := np.isfinite(values).all(axis=1)).all():
            self.refuse(f"lacks a number in row {finite.argmin() + 1}")
        if self.kind not in ("cartesian", "spherical"):
            self.refuse(f"has the Type {self.kind!r}, and not cartesian or spherical")
        if self.kind == "cartesian" and len(words) in (1, 3):
            return values * [self._metres(word, unit) for word in words]
        if self.kind == "cartesian" or len(words) != 3 or not set(words[:2]) <= set(_RADIANS):
            usual = "metre" if self.kind == "cartesian" else "degree, degree, metre"
            self.refuse(f"is {self.kind} and has the Units {self.units!r}", f"declare them, as {usual!r}")
        scales = [_RADIANS[words[0]], _RADIANS[words[1]], self._metres(words[2], unit)]
        azimuth, elevation, radius = (values * scales).T
        # Elevations below the horizon may run from 270 to 360 degrees. One past a pole may be a colatitude.
        if (wrong := (np.cos(elevation) < -_POSE_ROUNDING) | (radius < 0)).any():
            self.refuse(f"has an elevation past a pole, or a negative radius, in row {wrong.argmax() + 1}")
        level = radius * np.cos(elevation)
        return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), radius * np.sin(elevation)])


def _opened(path: Path) -> Any:
    """On Windows netCDF cannot open a path that is not ASCII, so Python reads such a file for it."""
    import netCDF4

    if str(path.absolute()).isascii():
        return netCDF4.Dataset(path.absolute())
    return netCDF4.Dataset("in_memory.sofa", memory=path.read_bytes())


def _read_coordinates(path: Path) -> dict[str, _Coordinates]:
    """Only these are read, so the file's convention, version and responses do not matter."""
    if not path.is_file():
        raise BnmError(f"{str(path)!r} is not a file; give the path of a SOFA file.")
    found = {}
    try:
        with _opened(path) as file:
            for name in {"SourcePosition", "ListenerPosition", "ListenerView", "ListenerUp"} & set(
                file.variables
            ):
                variable = file.variables[name]
                if math.prod(variable.shape) > 3 * _MOST_POSITIONS:
                    raise BnmError(
                        f"The {name} of {str(path)!r} has the shape {variable.shape}, and at most "
                        f"{_MOST_POSITIONS:,} positions are read; the file may be damaged."
                    )
                kind, units = (str(getattr(variable, own, "")).strip() for own in ("Type", "Units"))
                values: np.ndarray = np.ma.filled(np.ma.asarray(variable[:], float), np.nan)
                found[name] = _Coordinates(path, name, values, kind.lower(), units)
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BnmError(
            f"{str(path)!r} is damaged or is not a SOFA file ({cause}); save or copy it again."
        ) from None
    return found


def _check_listener(found: dict[str, _Coordinates]) -> None:
    """Source positions are those of an HRTF only if the listener is in the usual pose."""

    def along(vectors: np.ndarray, axis: int) -> bool:
        lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
        return bool((abs(vectors - lengths * np.eye(3)[axis]) <= _POSE_ROUNDING * lengths).all())

    def refuse(own: _Coordinates, usual: str) -> NoReturn:
        cure = "give the positions relative to the head, with x ahead and z up"
        own.refuse(f"is not {usual}, so its source positions are not as the listener sees them", cure)

    at, view, up = (found.get("Listener" + name) for name in ("Position", "View", "Up"))
    if at and at.values.any() and abs(at.cartesian()).max() > _POSE_ROUNDING:
        refuse(at, "the origin")
    # Old files declare no type for these two, and ListenerUp shares that of ListenerView.
    for own, axis in ((view, 0), (up, 2)):
        if own is None or (own.values.shape[-1:] == (3,) and along(own.values, axis)):
            continue
        declared = own if own.kind or view is None else own._replace(kind=view.kind, units=view.units)
        if not declared.kind or not along(declared.cartesian(), axis):
            refuse(own, f"along {'xyz'[axis]}")


def read_source_positions(path: Path, unit: str | float | None) -> np.ndarray:
    """(M, 3) in metres. A `unit` that is given must be the file's own."""
    found = _read_coordinates(path)
    if "SourcePosition" not in found:
        raise BnmError(f"{str(path)!r} has no SourcePosition; give a SOFA file of HRTFs or HRIRs.")
    _check_listener(found)
    return found["SourcePosition"].cartesian(unit)


class _Variable(NamedTuple):
    """A variable to be written. `dimensions` has the standard's letter for each axis of `values`."""

    dimensions: str
    values: np.ndarray
    attributes: dict[str, str]


def _receivers(ears: np.ndarray) -> tuple[np.ndarray, str]:
    """The ears as libmysofa accepts them, and a comment with their true places if those differ."""
    left, right = ears
    if max(abs(ears[:, ::2]).max(), abs(left[1] + right[1])) < _MOST_EAR_OFFSET:
        return ears, ""
    on_axis = np.linalg.norm(left - right) / 2 * np.array([[0, 1, 0], [0, -1, 0]])
    return on_axis, f"ReceiverPosition is nominal. The ears were at {place(left)} and {place(right)}."


def _variables(positions: np.ndarray, receivers: np.ndarray) -> dict[str, _Variable]:
    """The geometry, which both conventions share: a listener at the origin, who looks along x."""
    cartesian = {"Type": "cartesian", "Units": "metre"}
    spherical = {"Type": "spherical", "Units": "degree, degree, metre"}
    sources = np.column_stack([angles_of(positions), np.linalg.norm(positions, axis=1)])
    return {
        "ListenerPosition": _Variable("IC", np.zeros((1, 3)), cartesian),
        "ListenerUp": _Variable("IC", np.array([[0.0, 0, 1]]), {}),
        "ListenerView": _Variable("IC", np.array([[1.0, 0, 0]]), cartesian),
        "ReceiverPosition": _Variable("RCI", receivers[..., None], cartesian),
        "EmitterPosition": _Variable("ECI", np.zeros((1, 3, 1)), cartesian),
        "SourcePosition": _Variable("MC", sources, spherical),
    }


def _attributes(convention: str, data_type: str, comment: str) -> dict[str, str]:
    """The file's own attributes. The standard requires each, even if it is empty."""
    now = time.strftime("%Y-%m-%d %H:%M:%S")
    return {
        "Conventions": "SOFA",
        "Version": "2.1",
        "SOFAConventions": convention,
        "SOFAConventionsVersion": "1.0",
        "DataType": data_type,
        "RoomType": "free field",
        "APIName": "bnm_bempp",
        "APIVersion": version("bnm-bempp"),
        "ApplicationName": "bnm_bempp",
        "ApplicationVersion": version("bnm-bempp"),
        "Origin": "Boundary element simulation, by reciprocity",
        "Comment": comment,
        "License": "No license provided, ask the author for permission",
        "DateCreated": now,
        "DateModified": now,
        **dict.fromkeys(("AuthorContact", "Organization", "Title", "DatabaseName", "ListenerShortName"), ""),
    }


def encoded(attributes: dict[str, str], variables: dict[str, _Variable]) -> bytes:
    """The bytes of a SOFA file. This runs in a child process, whose working folder is its own.

    netCDF keeps a file open after a failed write, and on Windows it cannot write to a folder whose name is
    not ASCII. So it gets a bare name there, and the parent writes the bytes to their place.
    """
    import netCDF4

    # libmysofa refuses large compressed chunks, and headers beyond the first 32 MiB of a file. So nothing is
    # compressed, and every variable is declared before any is filled.
    path = Path("made.sofa")
    with netCDF4.Dataset(path, "w", format="NETCDF4") as file:
        file.setncatts(attributes)
        sizes: dict[str, int] = {}
        for variable in variables.values():
            sizes.update(zip(variable.dimensions, variable.values.shape, strict=True))
        for dimension, size in sizes.items():
            file.createDimension(dimension, size)
        for name, variable in variables.items():
            file.createVariable(name, "f8", tuple(variable.dimensions)).setncatts(variable.attributes)
        file.sync()
        for name, variable in variables.items():
            file[name][:] = variable.values
    return path.read_bytes()


def _write(path: Path, attributes: dict[str, str], variables: dict[str, _Variable]) -> None:
    size = max(variable.values.nbytes for variable in variables.values())
    if size > _MOST_BYTES:
        raise BnmError(
            f"{path.name!r} would hold {size / 2**20:,.0f} MiB of responses, and renderers open at most "
            f"{_MOST_BYTES // 2**20} MiB; use fewer positions or frequencies."
        )
    cure = "If the disk of the temporary folder is full, make room there"
    try:
        with writing(path):
            data = isolated(
                "storage.sofa:encoded", attributes, variables, job=f"Writing {path.name!r}", cure=cure
            )
    except BnmError as error:
        raise WriteError(error.message) from None
    write_bytes(path, data)


def write_transfer_functions(
    path: Path,
    positions: np.ndarray,
    ears: np.ndarray,
    frequencies: np.ndarray,
    values: np.ndarray,
    comment: str,
) -> None:
    """`values` is (positions, 2 ears, frequencies), for exp(-i omega t). Lengths are in metres."""
    receivers, remark = _receivers(ears)
    variables = _variables(positions, receivers) | {
        "N": _Variable("N", frequencies, {"LongName": "frequency", "Units": "hertz"}),
        "Data.Real": _Variable("MRN", values.real, {}),
        "Data.Imag": _Variable("MRN", -values.imag, {}),
    }
    _write(path, _attributes("SimpleFreeFieldHRTF", "TF", f"{comment} {remark}".strip()), variables)


def write_impulse_responses(
    path: Path, positions: np.ndarray, ears: np.ndarray, rate: float, responses: np.ndarray, comment: str
) -> None:
    """`responses` is (positions, 2 ears, samples), at `rate` samples a second."""
    receivers, remark = _receivers(ears)
    variables = _variables(positions, receivers) | {
        "Data.SamplingRate": _Variable("I", np.array([rate]), {"Units": "hertz"}),
        "Data.Delay": _Variable("IR", np.zeros((1, 2)), {}),
        "Data.IR": _Variable("MRN", responses, {}),
    }
    _write(path, _attributes("SimpleFreeFieldHRIR", "FIR", f"{comment} {remark}".strip()), variables)
