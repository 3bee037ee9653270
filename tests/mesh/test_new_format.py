"""A format is one file in `readers/`."""

import os
import subprocess
import sys

import pytest

import bnm_bempp as bnm
from bnm_bempp.mesh.formats import files, readers

TINY = """
import json, os
from pathlib import Path
import numpy as np
from bnm_bempp.mesh.formats.elements import Block, Elements, FileFormat, Group, Malformed

def read(data):
    if not data.startswith(b"TINY"):
        raise Malformed("it does not start with TINY")
    points, triangles = map(np.array, json.loads(data[4:]))
    ids = np.arange(len(triangles))
    return Elements(points, [Block("triangle", triangles, ids)], [Group(f"read by {os.getpid()}", ids)])

def read_path(path):
    return read(Path(path).read_bytes())
"""
FORMATS = """
from tiny_reader import FileFormat, read, read_path
FORMATS = (
    FileFormat((".tiny",), read, signature=rb"\\ATINY", shared_suffixes=(".obj",)),
    FileFormat((".risky",), read_in_child=read_path, seconds=60),
)
"""
TETRAHEDRON = "TINY [[[0,0,0], [1,0,0], [0,1,0], [0,0,1]], [[0,2,1], [0,1,3], [0,3,2], [1,2,3]]]"


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """As if tiny.py lay in `readers/`. Its functions stand apart only so that a child can import them."""
    (tmp_path / "readers").mkdir()
    (tmp_path / "readers" / "tiny.py").write_text(FORMATS)
    (tmp_path / "tiny_reader.py").write_text(TINY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(readers, "__path__", [*readers.__path__, str(tmp_path / "readers")])
    files.known_formats.cache_clear()
    yield
    files.known_formats.cache_clear()
    for name in ("tiny_reader", f"{readers.__name__}.tiny"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("suffix, here", [(".tiny", True), (".obj", True), (".risky", False)])
def test_a_new_format_loads(tiny, tmp_path, suffix, here):
    (tmp_path / f"a{suffix}").write_text(TETRAHEDRON)
    mesh = bnm.load_mesh(tmp_path / f"a{suffix}", unit="mm")
    assert len(mesh.cells) == 4 and mesh.points.max() == 1e-3 and not mesh.faults
    assert (list(mesh.patches) == [f"read by {os.getpid()}"]) == here


@pytest.mark.parametrize(
    "name, text, message",
    [
        ("a.ply", TETRAHEDRON, r"Rename it to end in \.tiny"),
        ("a.tiny", "junk", "does not start with TINY"),
        ("a.risky", "junk", "does not start with TINY"),
        ("a.unheard", "junk", r"extension is unknown.* \.tiny"),
    ],
)
def test_messages_know_a_new_format(tiny, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_mesh(tmp_path / name)


def test_each_suffix_has_one_format_and_each_format_one_reader():
    suffixes = [*files.CAD, *(suffix for known in files.known_formats() for suffix in known.suffixes)]
    assert len(suffixes) == len(set(suffixes))
    assert all((known.read is None) != (known.read_in_child is None) for known in files.known_formats())


def test_finding_the_formats_imports_no_heavy_library():
    code = "import sys; from bnm_bempp.mesh.formats import files; files.known_formats(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bnm_bempp.mesh.formats.readers.vtk" in loaded
    assert not {"meshio", "vtkmodules", "pyvista", "gmsh", "scipy.spatial"} & set(loaded)
