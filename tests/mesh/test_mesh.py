import pickle
import subprocess
import sys
import weakref

import numpy as np
import pytest
from mesh.bodies import SAMPLES, cube, pebble, ring

import bnm_bempp as bnm
from bnm_bempp.mesh.patches import cell_tags, patch_cells


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("body", [pebble, cube, ring])
def test_a_clean_mesh_is_kept_as_it_is(body):
    points, cells = body()
    mesh = bnm.Mesh(points, cells)
    assert np.array_equal(mesh.points, points) and np.array_equal(mesh.cells, cells)
    assert (mesh.dim, mesh.order, mesh.repairs, mesh.faults) == (points.shape[1], 1, (), ())


def test_a_mesh_never_changes_and_leaves_the_callers_arrays_alone():
    points, cells = cube()
    cells = cells[:, ::-1].copy()
    before = cells.copy()
    mesh = pickle.loads(pickle.dumps(bnm.Mesh(points, cells, {"lid": [11, 10]})))
    assert np.array_equal(cells, before) and cells.flags.writeable
    assert mesh.patches["lid"].tolist() == [10, 11] and mesh.repairs == ("turned 12 triangles round",)
    assert not any(array.flags.writeable for array in (mesh.points, mesh.cells, mesh.patches["lid"]))
    with pytest.raises(AttributeError):
        mesh.points = points
    with pytest.raises(TypeError):
        mesh.patches["other"] = [0]
    assert weakref.WeakKeyDictionary({mesh: 1})[mesh] == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, c: (p.T, c), "transpose"),
        (lambda p, c: (p, c.T), "transpose"),
        (lambda p, c: (p, c + 1), "count from 0"),
        (lambda p, c: (p, c - 1), "point -1"),
        (lambda p, c: (p, c + 0.5), "not whole"),
        (lambda p, c: (p, c[:0]), "no cells"),
        (lambda p, c: (p, c[:, :2]), "segments"),
        (lambda p, c: (p, [[0, 1, 2], [0, 1]]), "rectangular"),
        (lambda p, c: (np.where(p == 1, np.nan, p), c), "Point 1 .*finite"),
        (lambda p, c: (p * 1j, c), "complex"),
        (lambda p, c: (p * 0, c), "collapsed"),
        (lambda p, c: (p, c, {"a": [12]}), "cell 12"),
        (lambda p, c: (p, c, {"a": []}), "no cells"),
        (lambda p, c: (p, c, {1: [0], "1": [1]}), "of its own"),
        (lambda p, c: (p, c, [1, 2]), "one tag for each"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.Mesh(*change(*cube()))


def test_patches_come_from_indices_masks_or_tags():
    mesh = bnm.Mesh(*cube(), {"lid": np.arange(12) > 9, 7: [3, 1, 1]})
    assert patch_cells(mesh, "lid").tolist() == [10, 11]
    assert patch_cells(mesh, 7).tolist() == patch_cells(mesh, "7").tolist() == [1, 3]
    assert list(bnm.Mesh(*cube(), np.arange(12) // 6 + 1).patches) == ["1", "2"]
    with pytest.raises(bnm.BnmError, match="no patch 'Lid'.*'lid', '7'"):
        patch_cells(mesh, "Lid")


def test_each_set_of_patches_has_its_own_tag():
    mesh = bnm.Mesh(*cube(), {"a": [0, 1, 2], 1: [2, 3]})
    assert cell_tags(mesh).tolist() == [2, 2, 3, 1] + [0] * 8


def test_reading_and_checking_imports_no_heavy_library():
    script = (
        "import sys, bnm_bempp as bnm; bnm.load_mesh(sys.argv[1]).faults;"
        "print(*{'pyvista', 'vtkmodules', 'gmsh', 'bempp_cl', 'meshio'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script, SAMPLES / "plate_with_hole.msh"], capture_output=True)
    assert (run.returncode, run.stdout.strip()) == (0, b"")
