"""`bnm run`, in a process of its own, where bempp-cl has not been imported."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
import beside
assert __name__ == "__main__" and "bempp_cl" not in sys.modules
import bempp.api
from bempp.core.dense_assembler import DenseAssembler

def keeps_the_globals_alive(): ...

never_closed = open(sys.argv[1], "w")
print(sys.argv[2:], beside.VALUE, hasattr(DenseAssembler.assemble, "__wrapped__"), file=never_closed)
sys.exit(7)
"""


def run(*arguments):
    command = [sys.executable, "-c", "from bnm_bempp.cli.main import main; main()", "run", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


def test_a_script_runs_as_under_python(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "beside.py").write_text("VALUE = 3")
    done = run(
        "--accuracy", "1e-5", tmp_path / "script.py", tmp_path / "out.txt", "--help", "--accuracy", "x"
    )
    assert done.returncode == 7, done.stderr
    assert (tmp_path / "out.txt").read_text() == "['--help', '--accuracy', 'x'] 3 True\n"


@pytest.mark.parametrize(
    ("flags", "name", "status", "words"),
    [
        ([], "script.py", 1, 'script.py", line 1, in <module>'),
        ([], "absent.py", 2, "does not exist"),
        (["--accuracy", "0"], "script.py", 2, "accuracy is 0"),
    ],
)
def test_failures(tmp_path, flags, name, status, words):
    (tmp_path / "script.py").write_text("raise OSError('its own')")
    done = run(*flags, tmp_path / name)
    assert done.returncode == status and words in done.stderr
