"""As much of Windows and macOS as Linux can imitate."""

import ast
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import bnm_bempp as bnm
from bnm_bempp._base import processes
from bnm_bempp.mesh.formats.write import write_mesh
from bnm_bempp.viewing import plot as plotting

SOURCES = sorted(Path(bnm.__file__).parent.rglob("*.py"))
NAME = "głośnik 音"
# Run first by every Python process, children too. It takes from our own code what Windows lacks.
LIKE_WINDOWS = """
import builtins, os, sys, warnings

ABSENT = {"fcntl", "grp", "pty", "pwd", "resource", "termios"}
plain_import = builtins.__import__

def checked_import(name, globals=None, locals=None, fromlist=(), level=0):
    if not level and name in ABSENT and (globals or {}).get("__name__", "").startswith("bnm_bempp"):
        raise ModuleNotFoundError(name)
    return plain_import(name, globals, locals, fromlist, level)

def refuse_open_files(event, arguments):
    if event in ("os.remove", "os.rename") and sys._getframe(1).f_globals["__name__"] != "shutil":
        held = {os.path.realpath(f"/proc/self/fd/{number}") for number in os.listdir("/proc/self/fd")}
        for path in arguments[: 1 + (event == "os.rename")]:
            if os.path.realpath(path) in held and not str(path).endswith(".lock"):
                raise PermissionError(13, "It is being used by another process", str(path))

builtins.__import__ = checked_import
sys.addaudithook(refuse_open_files)
warnings.filterwarnings("error", category=EncodingWarning, module="bnm_bempp")
del os.fork, os.sched_getaffinity
"""
COMMANDS = """
import sys
from bnm_bempp.cli.main import main
for line in sys.argv[1:]:
    try:
        main(line.split("|"))
    except SystemExit as end:
        print("status", end.code)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it finds open files in /proc")
def test_the_commands_run_without_posix_and_in_a_legacy_code_page(tmp_path):
    (folder := tmp_path / NAME).mkdir()
    (tmp_path / "sitecustomize.py").write_text(LIKE_WINDOWS, "utf-8")
    write_mesh(bnm.shapes.box(size=0.2), folder / f"{NAME}.msh")
    (folder / r"C:\points.csv").write_text("0,0,0.1\n", "utf-8")
    (folder / r"C:\wall.csv").write_text("50,800,0\n200,800,0\n", "utf-8")
    script = f"import bnm_bempp\nbnm_bempp.shapes.sphere(1, 0.7)\nprint({NAME!r})"  # Gmsh, and no main guard.
    (folder / "script.py").write_text(script, "utf-8")
    solve = (
        rf"solve|{NAME}.msh|--side|interior|--frequency|90,100|--velocity|zmin=1|--impedance|zmax=C:\wall.csv"
        rf"|--points|C:\points.csv|--no-picture|--out|{NAME}"
    )
    lines = [f"check|{NAME}.msh|--out|{NAME}.vtu", solve, f"{solve}|--overwrite", f"check|no {NAME}.stl"]
    settings = {
        "PYTHONPATH": str(tmp_path),
        "PYTHONIOENCODING": "cp1252:surrogateescape",
        "PYTHONWARNDEFAULTENCODING": "1",
        "TMPDIR": str(folder),
    }
    command = [sys.executable, "-c", COMMANDS, *lines, "run|script.py"]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | settings, capture_output=True, encoding="cp1252"
    )
    statuses = [line for line in done.stdout.splitlines() if line.startswith("status")]
    assert statuses == [f"status {number}" for number in (0, 0, 0, 2, 0)], done.stderr
    escaped = r"g\u0142o\u015bnik \u97f3"
    assert f"{escaped}.msh" in done.stdout and f"\n{escaped}\n" in done.stdout and escaped in done.stderr


def _lacks_encoding(call):
    """For `open` and the methods of `Path`, whose encoding is their first or second argument."""
    name = getattr(call.func, "attr", getattr(call.func, "id", None))
    if any(keyword.arg == "encoding" for keyword in call.keywords):
        return False
    if name == "open" and ast.unparse(call.func) not in ("gmsh.open", "os.open"):
        modes = [str(own.value) for own in call.args if isinstance(own, ast.Constant)]
        return isinstance(call.func, ast.Name) and not any("b" in mode for mode in modes)
    is_method = isinstance(call.func, ast.Attribute)
    return is_method and len(call.args) < {"read_text": 1, "write_text": 2}.get(name, 0)


def test_every_text_file_is_opened_with_an_encoding():
    def lacking(code):
        if not re.search(rb"open\(|_text\(", code):
            return []
        calls = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call))
        return [call.lineno for call in calls if _lacks_encoding(call)]

    assert lacking(b"open(p, 'w')\np.read_text()\np.write_text(t)\nopen(p, 'rb')") == [1, 2, 3]
    assert not {str(file): lines for file in SOURCES if (lines := lacking(file.read_bytes()))}


def test_a_child_is_awaited_in_steps_on_windows(monkeypatch):
    monkeypatch.setattr(processes, "sys", SimpleNamespace(**vars(sys) | {"platform": "win32"}))
    monkeypatch.setattr(processes, "_INTERRUPT_SECONDS", 0.001)
    assert processes.isolated("mesh.arguments:metres_per", "mm", job="", cure="") == 1e-3
    with pytest.raises(bnm.BnmError, match="took more than"):
        processes.isolated("mesh.arguments:metres_per", "mm", job="", cure="", seconds=0.005)


def test_a_child_on_windows_ends_when_its_parents_handle_does(monkeypatch):
    calls = []
    api = SimpleNamespace(
        SYNCHRONIZE=1,
        INFINITE=-1,
        OpenProcess=lambda access, inherit, number: f"handle of {number}",
        WaitForSingleObject=lambda handle, time: calls.append(handle),
    )
    monkeypatch.setitem(sys.modules, "_winapi", api)
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(processes, "_abandon", calls.append)
    processes._end_with_parent(7, "folder")
    assert calls == ["handle of 7", "folder"]


def test_macos_is_asked_for_no_window_off_the_main_thread(monkeypatch):
    monkeypatch.setattr(plotting, "sys", SimpleNamespace(platform="darwin"))
    with ThreadPoolExecutor(1) as pool, pytest.raises(bnm.BnmError, match="main thread.*save_plot"):
        pool.submit(bnm.plot, bnm.shapes.box(size=0.5)).result()


def test_progress_needs_no_standard_error(monkeypatch):
    problem = bnm.Helmholtz(bnm.shapes.box(size=0.25), 50, incident=bnm.PlaneWave((1, 0, 0)))
    monkeypatch.setattr(sys, "stderr", None)  # As under pythonw.exe.
    assert bnm.solve(problem, progress=True).converged
    assert len(bnm.sweep(problem, [50, 60], progress=True)) == 2
