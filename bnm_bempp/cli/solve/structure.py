"""The result files of --vibration. One of them may be the mesh file too."""

from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING

from ..._base.errors import Argument, BnmError, argument
from . import parsing

if TYPE_CHECKING:
    from ...physics.vibration import Vibration

_ONLY_RESULTS = ".op2", ".frd", ".uff", ".unv", ".pvd"  # A mesh file of this kind is its own --vibration.
_RIGID_MOTION = 0.1  # In Hz. Programs give a free body's modes, and a static load, lower frequencies.
_OWN_FLAGS = "case", "quantity", "frequencies", "modes"


def implied_vibration(flags: SimpleNamespace) -> tuple[str, ...]:
    """The flags --vibration, or the mesh file if that is a result file and there are none."""
    return flags.vibration or ((str(flags.file),) if flags.file.suffix.lower() in _ONLY_RESULTS else ())


def _as_flag(named: Argument) -> str:
    return argument(f"vibration_{named.name}" if named.name in _OWN_FLAGS else named.name, named.value)


def _load(path: Path, flags: SimpleNamespace) -> "Vibration":
    from ...storage.vibration import load_vibration

    listed = flags.vibration_frequencies
    try:
        return load_vibration(
            path,
            flags.vibration_unit or (flags.unit if path == flags.file.resolve() else None),
            quantity=flags.vibration_quantity,
            case=flags.vibration_case,
            frequencies=None
            if listed is None
            else parsing.listed_frequencies(listed, "--vibration-frequencies"),
            modes=flags.vibration_modes or None,
            gap=flags.vibration_gap,
        )
    except BnmError as error:
        raise BnmError(error.message.spelt(_as_flag)) from None


def with_structures(flags: SimpleNamespace) -> SimpleNamespace:
    """The flags with `structures`, which are (patch, vibration), and the `surface` of the mesh file's own."""
    given = [parsing.patch_and_value(text) for text in flags.vibration]
    paths = [Path(name).resolve() for _, name in given]
    loaded = {path: _load(path, flags) for path in dict.fromkeys(paths)}
    if len(loaded) > 1 and any(vibration.modes for vibration in loaded.values()):
        raise BnmError("The modes of a structure must be its only --vibration; give one file.")
    own = loaded.get(flags.file.resolve())
    structures = [(patch, loaded[path]) for (patch, _), path in zip(given, paths, strict=True)]
    return SimpleNamespace(**vars(flags), structures=structures, surface=None if own is None else own.mesh)


def own_frequencies(flags: SimpleNamespace) -> list[float]:
    """Those at which the first result file has any motion, in rising order."""
    vibration = flags.structures[0][1]
    is_heard = vibration.velocities.any(axis=(1, 2)) & (vibration.frequencies > _RIGID_MOTION)
    if not is_heard.any():
        raise BnmError("The structure of --vibration moves at no frequency above 0 Hz; check its loads.")
    return sorted(set(vibration.frequencies[is_heard].tolist()))
