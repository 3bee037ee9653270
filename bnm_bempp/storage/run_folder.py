"""The folder of a run: the names of its files, and its solutions."""

from contextlib import suppress
from pathlib import Path

from .._base.errors import BnmError
from .._base.files import UNFINISHED, discard, remove

SINGLE, MANIFEST, SUMMARY, PICTURE = "solution.npz", "sweep.json", "summary.json", "picture.png"
MESH = "sweep_mesh.npz"
SOLUTIONS, RESPONSES, SURFACES, SAMPLES = "solutions", "responses", "surfaces", "samples"
EARS = ("left", "right")  # With a mesh for each ear, these folders hold its responses and samples.
_EXPORTS = (
    *(SUMMARY, "summary.txt", PICTURE, "surface.vtu", "surface.pvd", "hrtf.sofa", "hrir.sofa"),
    *("far_field.csv", "field.csv", "patches.csv", "backscatter.csv"),
)


def frequency_name(frequency: float) -> str:
    """The stem of a frequency's files. It gives the frequency back exactly."""
    return repr(float(frequency)).removesuffix(".0") + "Hz"


def frequency_of_file(path: Path) -> float | None:
    with suppress(ValueError):
        if path.stem == frequency_name(frequency := float(path.stem.removesuffix("Hz"))):
            return frequency
    return None


def frequency_files(folder: Path, suffix: str = ".npz") -> dict[float, Path]:
    """The files in `folder` that are named after a frequency, in rising order."""
    named = ((frequency_of_file(path), path) for path in folder.glob("*Hz" + suffix))
    return dict(sorted((frequency, path) for frequency, path in named if frequency is not None))


def exported_files(folder: Path) -> list[Path]:
    """The files in `folder` that can be made again from its solutions."""
    named = [folder / name for name in _EXPORTS if (folder / name).exists()]
    return named + list(frequency_files(folder / SURFACES, ".vtu").values())


def _places(folder: Path) -> list[Path]:
    return [folder / ear / name for ear in ("", *EARS) for name in (SOLUTIONS, RESPONSES, SAMPLES)]


def _saved_files(folder: Path) -> list[Path]:
    """The manifest is last, so that it is deleted after what it describes."""
    saved = [path for place in _places(folder) for path in frequency_files(place).values()]
    return saved + [folder / name for name in (SINGLE, MESH, MANIFEST) if (folder / name).exists()]


def run_files(folder: Path) -> list[Path]:
    """All files that a run has left."""
    return exported_files(folder) + _saved_files(folder)


def require_no_run(folder: Path) -> None:
    if found := run_files(folder):
        raise BnmError(
            f"{str(folder)!r} already holds results, such as {found[-1].name}; choose another folder, or "
            "replace them with overwrite=True (--overwrite)."
        )


def clear_run(folder: Path) -> list[Path]:
    """Returns the exports that stay, as one open in Excel does. They must not stop the saving of results."""
    left = discard(exported_files(folder))
    remove(_saved_files(folder))
    return left


def clear_unfinished(folder: Path) -> None:
    """Remove what killed runs were writing. Only the folder's sole writer may."""
    for place in (folder, folder / SURFACES, *_places(folder)):
        discard(place.glob(UNFINISHED + "*"))


def solution_files(path: Path) -> list[Path]:
    if not path.exists():
        raise BnmError(f"{str(path)!r} does not exist; give a saved solution or the folder of a run.")
    if not path.is_dir():
        return [path]
    files = [path / SINGLE] if (path / SINGLE).exists() else list(frequency_files(path / SOLUTIONS).values())
    if not files:
        raise BnmError(
            f"{str(path)!r} holds no solution; give the --out folder of `bnm solve`, or an .npz file."
        )
    return files
