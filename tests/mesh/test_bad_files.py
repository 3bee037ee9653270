import re

import numpy as np
import pytest
from mesh.bodies import SAMPLES, loaded, pebble
from mesh.writers import IN_CHILD, IN_PROCESS, WRITERS, written

import bnm_bempp as bnm
from bnm_bempp.mesh.formats import files
from bnm_bempp.mesh.soundness import require_solvable

SUFFIXES = [
    ".msh",
    ".stl",
    ".ply",
    ".obj",
    ".off",
    ".vtk",
    ".vtu",
    ".vtp",
    ".nas",
    ".inp",
    ".step",
    ".igs",
    ".brep",
]


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".mesh", ".unknown"])
def test_empty_and_junk_files_are_refused(tmp_path, suffix):
    for junk in (b"", b" \n", b"Dear reader,\nthis is no mesh.\n", np.random.default_rng(0).bytes(3000)):
        (tmp_path / f"junk{suffix}").write_bytes(junk)
        with pytest.raises(bnm.BnmError, match=f"junk{suffix}"):
            bnm.load_mesh(tmp_path / f"junk{suffix}")


@pytest.mark.parametrize("name", WRITERS)
def test_cut_off_files_are_refused(tmp_path, name):
    path = written(tmp_path, name, *pebble())
    data = path.read_bytes()
    for length in (
        np.linspace(1, len(data) - 12, 60, dtype=int) if name in IN_PROCESS else [len(data) * 9 // 10]
    ):
        path.write_bytes(data[:length])
        with pytest.raises(bnm.BnmError):
            mesh = loaded(path)
            assert path.suffix in (".obj", ".inp")  # These mark no end, so only their holes give them away.
            require_solvable(mesh)


@pytest.mark.parametrize("suffix", [".step", ".iges", ".brep"])
def test_cut_off_cad_is_refused(gmsh, tmp_path, suffix):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    path = tmp_path / f"part{suffix}"
    gmsh.write(str(path))
    data = path.read_bytes()
    for length in np.linspace(100, len(data) - 12, 40, dtype=int):
        path.write_bytes(data[:length])
        with pytest.raises(bnm.BnmError, match="cut off"):
            bnm.load_mesh(path)


def test_damaged_cad_is_refused(tmp_path):
    data = (SAMPLES / "loudspeaker.step").read_bytes()
    (tmp_path / "part.step").write_bytes(re.sub(rb"#\d+ = (CLOSED_SHELL|MANIFOLD)[^;]*;", b"", data))
    with pytest.raises(bnm.BnmError, match="part.step"):
        bnm.load_mesh(tmp_path / "part.step")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", IN_PROCESS)
def test_damage_anywhere_gives_a_mesh_or_a_refusal(tmp_path, name):
    path, random, refusals = written(tmp_path, name, *pebble(12)), np.random.default_rng(1), 0
    data = path.read_bytes()
    for _ in range(100):
        at, junk = (
            random.integers(len(data)),
            random.choice([b"-", b"\xff\xff", b"\n", b"9" * 25, b"0", b" ", b"e99"]),
        )
        path.write_bytes(data[:at] + junk + data[at + random.choice([0, len(junk)]) :])
        try:
            assert isinstance(loaded(path).faults, tuple)
        except bnm.BnmError:
            refusals += 1
    assert refusals


@pytest.mark.parametrize(
    "name", ["text22.msh", "binary.stl", "text.stl", "binary.ply", "text.obj", "text.off", "binary.vtu"]
)
def test_a_wrongly_named_file_is_told_its_name(tmp_path, name):
    path = written(tmp_path, name, *pebble())
    for suffix in set(SUFFIXES) - {path.suffix}:
        (tmp_path / f"wrong{suffix}").write_bytes(path.read_bytes())
        with pytest.raises(bnm.BnmError, match=f"Rename it to end in {path.suffix}"):
            bnm.load_mesh(tmp_path / f"wrong{suffix}")


@pytest.mark.parametrize(
    "name",
    ["text22.msh", "binary22.msh", "text41.msh", "text.ply", "binary.ply", "text.off", *list(IN_CHILD)[:4]],
)
def test_a_header_that_claims_too_much_is_refused(tmp_path, name):
    path = written(tmp_path, name, *pebble(61))
    path.write_bytes(re.sub(rb'(?<=[\s"])61(?=[\s"])', b"61000000000000", path.read_bytes(), count=1))
    with pytest.raises(bnm.BnmError, match="announces 61,000,000,000,"):
        bnm.load_mesh(path)


def test_paths_that_hold_no_mesh_are_refused(tmp_path, monkeypatch):
    for path, message in (
        (tmp_path / "absent.stl", "Cannot open"),
        (tmp_path, "not a file"),
        ("a\0.stl", "Cannot open"),
    ):
        with pytest.raises(bnm.BnmError, match=message):
            bnm.load_mesh(path)
    monkeypatch.setattr(files, "LARGEST_FILE", 1000)
    with pytest.raises(bnm.BnmError, match="the limit is"):
        bnm.load_mesh(SAMPLES / "flawed_scan.stl")


@pytest.mark.parametrize(
    "options",
    [
        {"unit": "furlong"},
        {"unit": 0},
        {"size": -1},
        {"order": 1.5},
        {"fill_holes": "all"},
        {"time_limit": 0},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(bnm.BnmError, match=f"{next(iter(options))} is "):
        bnm.load_mesh(SAMPLES / "flawed_scan.stl", **options)


def test_a_decimal_comma_is_named(tmp_path):
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 1,5 0 0\nv 0 1 0\nf 1 2 3\n")
    with pytest.raises(bnm.BnmError, match="'1,5'.*decimals need a point"):
        bnm.load_mesh(tmp_path / "a.obj")
