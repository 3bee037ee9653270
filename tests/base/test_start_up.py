"""A job imports only what it needs: the rest would be a good part of a small solve's time."""

import subprocess
import sys

import pytest

LIBRARIES = {"bempp_cl", "distributed", "gmsh", "h5py", "matplotlib", "pyvista", "vtkmodules"}
OF_SCIPY = {"interpolate", "optimize", "signal", "sparse.csgraph", "sparse.linalg", "spatial", "special"}
NEVER = LIBRARIES | {f"scipy.{name}" for name in OF_SCIPY}
NEVER |= {"numba.np.arrayobj", "bnm_bempp.plugin"}
TETRAHEDRON = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 1 4 3\n"
SCRIPT = """
import bnm_bempp as bnm
mesh = bnm.load_mesh("body.obj", unit="m")
solution = bnm.solve(bnm.Helmholtz(mesh, 20, incident=bnm.PlaneWave((1, 2, 2))))
solution.field((0, 0, 30)), solution.far_field((0, 0, 1))
"""
COMMAND = """
from bnm_bempp.cli.main import main
try:
    main("solve body.obj --unit m --frequency 20 --plane-wave 1,2,2 --no-picture --overwrite --out a".split())
except SystemExit as end:
    assert end.code == 0
"""
NOT_IN_A_SCRIPT = {"click", "meshio", "tqdm", "bnm_bempp.export", "bnm_bempp.studies", "bnm_bempp.viewing"}


@pytest.fixture(scope="module")
def unavoidable():
    """Older versions of `scipy.sparse` load their subpackages at once."""
    command = [sys.executable, "-c", "import sys, scipy.sparse; print(*sys.modules)"]
    return set(subprocess.check_output(command, text=True).split())


@pytest.mark.parametrize(
    ("code", "unwanted"), [(SCRIPT, NEVER | NOT_IN_A_SCRIPT), (COMMAND, NEVER)], ids=["script", "command"]
)
def test_a_plain_solve_imports_nothing_that_it_does_not_use(code, unwanted, unavoidable, tmp_path):
    (tmp_path / "body.obj").write_text(TETRAHEDRON)
    command = [sys.executable, "-c", code + "import sys; print(*sys.modules)"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    if "compiling kernels" in done.stderr:  # That takes the whole of Numba, and more of SciPy.
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "bnm_bempp.solver.solve" in loaded
    assert sorted(loaded & unwanted - unavoidable) == []


def test_the_program_around_the_package_is_as_before(tmp_path):
    """Garbage is still collected, and what is left in a cycle at the end is still finalised."""
    code = """
import gc, bnm_bempp as bnm
bnm.solve
assert gc.isenabled() and not gc.get_freeze_count()

class Last:
    def __del__(self):
        self.file.write("finalised")
        self.file.close()

last = Last()
last.file, last.cycle = open("last.txt", "w"), last
gc.collect()
del last
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert (tmp_path / "last.txt").read_text() == "finalised"


def test_a_file_that_a_script_never_closes_is_still_written(tmp_path):
    code = "import bnm_bempp\nbnm_bempp.Mesh\ndef f(): ...\nlog = open('log', 'w')\nlog.write('kept')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert (tmp_path / "log").read_text() == "kept"
