"""Child processes: their failures, their early start, and their end."""

import os
import subprocess
import sys
import time

import psutil
import pytest

from bnm_bempp._base.errors import BnmError
from bnm_bempp._base.processes import Child, isolated

TARGET = "mesh.arguments:metres_per"
WORDS = {"job": "The job", "cure": "The cure"}


class Calls:
    """Makes a call in the process that unpickles it, as a library there might."""

    def __init__(self, function, *arguments):
        self.call = function, arguments

    def __reduce__(self):
        return self.call


def soon(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


@pytest.mark.parametrize(
    "argument, seconds, message",
    [
        ("furlong", 60, r"^unit is 'furlong'"),
        (Calls(int, "x"), 60, r"The job failed: invalid literal.*\. The cure\."),
        (Calls(os._exit, 9), 60, r"The job crashed \(status 9\)\. The cure\."),
        (Calls(os._exit, 0), 60, r"The job crashed \(status 0\)"),
        (Calls(exec, "import os; os.write(2, b'a\\nno memory\\n'); os._exit(3)"), 60, "status 3: no memory"),
        (Calls(time.sleep, 60), 0.2, r"The job took more than 0\.2 s\. The cure\."),
    ],
)
def test_whatever_goes_wrong_becomes_a_refusal(argument, seconds, message):
    with pytest.raises(BnmError, match=message):
        isolated(TARGET, argument, seconds=seconds, **WORDS)


def test_a_child_imports_its_module_before_the_call():
    with Child("no_such_module:function") as child:
        assert soon(lambda: child._process.poll() is not None)
        with pytest.raises(BnmError, match="The job failed: No module named"):
            child.call(**WORDS)


def test_a_child_leaves_nothing_behind():
    with Child(TARGET) as unused, Child(TARGET) as used:
        assert used.call("mm", **WORDS) == 1e-3
        used.close()
    assert all(child._process.poll() is not None and not child._folder.exists() for child in (unused, used))


PARENT = f"""
import sys, time
from bnm_bempp._base.processes import Child
class Busy:
    def __reduce__(self):
        return exec, ("open('busy', 'w').close(); import time; time.sleep(60)",)
child = Child({TARGET!r})
print(child._process.pid, child._folder, flush=True)
child.call(Busy(), job="", cure="") if sys.argv[1] == "busy" else time.sleep(60)
"""


@pytest.mark.parametrize("state", ["waiting", "busy"])
def test_a_child_ends_with_a_parent_that_is_killed(state):
    with subprocess.Popen([sys.executable, "-c", PARENT, state], stdout=subprocess.PIPE, text=True) as parent:
        pid, folder = parent.stdout.readline().strip().split(" ", 1)
        child = psutil.Process(int(pid))
        assert state == "waiting" or soon(lambda: os.path.exists(os.path.join(folder, "busy")))
        parent.kill()

    def ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert soon(ended)
    assert sys.platform == "win32" or not os.path.exists(folder)  # Windows keeps a working folder.


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGPIPE")
def test_a_child_that_has_ended_does_not_kill_a_parent_that_heeds_sigpipe():
    code = (
        "import signal; signal.signal(signal.SIGPIPE, signal.SIG_DFL)\n"  # As starting Gmsh does.
        "from bnm_bempp._base.processes import Child\n"
        "with Child('no_such_module:function') as child: child._process.wait(); child.call(job='A', cure='')"
    )
    assert "A failed" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr


def test_nowhere_to_write_the_arguments_is_a_refusal(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with pytest.raises(BnmError, match="temporary file.*TMPDIR"):
        isolated(TARGET, "mm", **WORDS)
