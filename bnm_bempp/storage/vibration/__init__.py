"""`load_vibration`: from the result file of a structural program to a `Vibration`.

Other people's libraries read the files, in a child process, since they may print, hang or end the process.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._base.arguments import one_of
from ..._base.errors import BnmError, argument
from ..._base.files import as_path
from ..._base.processes import isolated
from ..._base.wording import counted
from ...mesh.arguments import checked_switch, metres_per
from ...mesh.formats.elements import Malformed
from ...mesh.formats.skin_values import ValuedSkin, skin_with_values
from ...physics.vibration import Vibration, checked_frequencies
from . import arrays, calculix, nastran, universal
from .series import QUANTITIES, Kind, Results

# Only a structural program writes these. Any other file is left to meshio.
RESULT_SUFFIXES = ".op2", ".frd", ".uff", ".unv"
_SECONDS = 60.0  # For a small file. The reader is taken to be lost in a larger one at under this pace...
_SLOWEST_READING = 1e5  # ...in bytes a second.


class Request(NamedTuple):
    """The arguments of `load_vibration`, checked."""

    paths: list[Path]
    metres: float | None = None
    quantity: str | None = None
    case: str | None = None
    frequencies: np.ndarray | None = None
    modes: bool | None = None
    conjugate: bool = True


def _results(request: Request) -> Results:
    path, *others = request.paths
    suffix = path.suffix.lower()
    if others and suffix in RESULT_SUFFIXES:
        raise Malformed("it is one of several; give a file of this kind alone")
    if suffix == ".op2":
        return nastran.read(path)
    if suffix == ".frd":
        return calculix.read(path)
    return universal.read(path, request.metres) if suffix in RESULT_SUFFIXES else arrays.read(request.paths)


def _chosen(results: Results, request: Request) -> Kind:
    """The series to use: a response before modes, and a velocity before the other quantities."""
    kinds = list(results.series)
    if not kinds:
        raise Malformed(
            "it holds no frequency response and no mode shapes at its nodes; ask for displacements"
        )
    cases = ", ".join(map(repr, dict.fromkeys(kind.case for kind in kinds)))
    if request.case is not None:
        wanted = request.case.lower().replace(" ", "_")
        if not (kinds := [kind for kind in kinds if kind.case == wanted]):
            raise Malformed(f"it has no case {request.case!r}; give one of {cases}")
    for is_preferred in (
        lambda kind: kind.is_modal == bool(request.modes),
        lambda kind: kind.quantity is not None and kind.quantity == request.quantity,
        lambda kind: kind.quantity is not None or kind.is_modal,
    ):
        kinds = list(filter(is_preferred, kinds)) or kinds
    best = min(kinds, key=lambda kind: [*QUANTITIES, None].index(kind.quantity))
    if len({kind.case for kind in kinds if kind.quantity == best.quantity}) > 1:
        raise Malformed(f"it holds the cases {cases}; choose one with {argument('case')}")
    if request.quantity is not None and best.quantity not in (None, request.quantity):
        raise Malformed(f"it holds no {request.quantity}; leave out {argument('quantity')}")
    if request.modes is False and best.is_modal:
        raise Malformed(f"it holds only mode shapes; leave out {argument('modes')}")
    return best


def _frequencies_of(stated: list[float | None], request: Request) -> np.ndarray:
    if request.frequencies is None:
        if None in stated:
            raise Malformed(f"it does not state its frequencies; give them as {argument('frequencies')}")
        return np.array(stated, float)
    if len(request.frequencies) != len(stated):
        rows = counted(len(stated), "frequency", "frequencies")
        raise Malformed(f"it has results at {rows}; give as many in {argument('frequencies')}")
    return request.frequencies


def vibration_of(request: Request) -> Vibration:
    """Read a file in this process. It raises `Malformed`."""
    results = _results(request)
    kind = _chosen(results, request)
    rows = results.series[kind]
    frequencies = _frequencies_of([row.frequency for row in rows], request)
    is_modal = kind.is_modal or bool(request.modes)
    metres = request.metres or results.metres or 1.0
    factors = np.full(len(rows), metres, complex)
    kept = np.arange(len(rows))
    if not is_modal:
        if (quantity := kind.quantity or request.quantity) is None:
            raise Malformed(f"it does not say what {kind.case!r} is; give its {argument('quantity')}")
        kept = np.flatnonzero(frequencies > 0)
        factors[kept] *= (-2j * np.pi * frequencies[kept]) ** QUANTITIES[quantity]
        if not len(kept):
            raise Malformed(f"its only frequency is 0 Hz; give the true one in {argument('frequencies')}")

    is_known = np.all([np.isfinite(rows[row].values).all(axis=1) for row in kept], axis=0)
    skin = skin_with_values(results.elements, is_known)
    velocities = np.empty((len(kept), len(skin.points), rows[0].values.shape[1]), np.complex64)
    for velocity, row in zip(velocities, kept, strict=True):
        values = skin.transfer @ rows[row].values
        velocity[:] = factors[row] * (values.conj() if request.conjugate else values)
    surface = ValuedSkin(
        metres * skin.points, skin.cells, skin.patches, sparse.eye_array(len(skin.points), format="csr")
    )
    return Vibration(surface, frequencies[kept], velocities, modes=is_modal)


def read_in_child(request: Request) -> Vibration:
    name = repr(str(request.paths[0]))
    try:
        return vibration_of(request)
    except Malformed as error:
        raise BnmError(f"Cannot read {name}: {error}.") from None
    except ModuleNotFoundError as error:
        # pyNastran 1.4.1 asks for an older NumPy than it needs.
        is_nastran = request.paths[0].suffix.lower() == ".op2"
        packages = "--no-deps pyNastran cpylog" if is_nastran else "'bnm-bempp[vibration]'"
        raise BnmError(f"Reading {name} needs {error.name}; run `pip install {packages}`.") from None


def load_vibration(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    unit: str | float | None = None,
    *,
    quantity: str | None = None,
    case: str | int | None = None,
    frequencies: ArrayLike | None = None,
    modes: bool | None = None,
    conjugate: bool = True,
    gap: float | None = None,
) -> Vibration:
    """Read a frequency response or mode shapes, with the structure's mesh.

    A response becomes velocities in m/s, for exp(-i omega t). A mode keeps its shape and its scale, as the
    velocity for a unit modal velocity. Faces that lack a result at any of their nodes are left out.

    Args:
        path: An .op2, .frd, .uff or .unv file; or a .vtu, .xdmf, .pvd or another file of meshio's, or a list
            of those with one for each frequency.
        unit: Of lengths, in the coordinates and in the results: a name such as "mm", or its length in metres.
            By default the one that a universal file declares, else "m".
        quantity: "displacement", "velocity" or "acceleration", if the file does not say, or holds several.
        case: The subcase, step or array, if there are several. The refusal lists them.
        frequencies: In Hz, one for each result, in place of those that the file states.
        modes: Whether to read mode shapes. By default they are read if there is no response.
        conjugate: Whether the file is for exp(+j omega t), as those of structural programs are.
        gap: As in `Vibration`.

    Returns:
        The vibration. Its `mesh` is the structure's surface, in metres.
    """
    paths = [as_path(one).resolve() for one in (path if isinstance(path, list | tuple) else [path])]
    if not paths:
        raise BnmError("The list of result files is empty; check the pattern that made it.")
    for one in paths:
        if not one.is_file():
            raise BnmError(f"{str(one)!r} is not a file; give the path of a result file.")
    request = Request(
        paths,
        None if unit is None else metres_per(unit),
        None if quantity is None else one_of(quantity, "quantity", tuple(QUANTITIES)),
        None if case is None else str(case),
        None if frequencies is None else checked_frequencies(frequencies, modes=True),
        None if modes is None else checked_switch(modes, "modes"),
        checked_switch(conjugate, "conjugate"),
    )
    size = sum(one.stat().st_size for one in paths)
    found = isolated(
        "storage.vibration:read_in_child",
        request,
        job=f"Reading {str(paths[0])!r}",
        cure="It is probably cut off or damaged; export it again",
        # A collection or an XDMF file may only name the files that hold its data.
        seconds=np.inf
        if paths[0].suffix.lower() in (".pvd", ".xdmf", ".xmf")
        else _SECONDS + size / _SLOWEST_READING,
    )
    return (
        found
        if gap is None
        else Vibration(found, found.frequencies, found.velocities, modes=found.modes, gap=gap)
    )
