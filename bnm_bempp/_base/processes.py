"""Run a function in a child process, where a crash or a hang in another library can do no harm.

The arguments and the result pass as pickles in a temporary folder, which is the child's working folder. One
byte on its standard input tells the child that the arguments are there. The child is a new interpreter that
never imports the user's script, so that needs neither `fork` nor a guard on `__main__`.

loky 3.7 was measured in this place, and is worse. It cannot start a child inside a daemonic process, such as
a worker of `multiprocessing.Pool`. A busy child outlives a parent that is killed. Each call takes twice the
CPU time, and the first four times, since it starts two tracking processes, which stay.
"""

import os
import pickle
import select
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from .errors import BnmError

_START = f"import sys; sys.path[:] = sys.argv[4:]; from {__name__} import serve; serve(*sys.argv[1:4])"
_ARGUMENTS, _RESULT, _STDERR = "arguments", "result", "stderr"  # Files in the child's folder.
_LONGEST_REASON = 300  # Characters of a library's complaint, which may run to pages.
_INTERRUPT_SECONDS = 0.2  # On Windows, Ctrl-C is noticed only between waits.
_SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8:backslashreplace"}
# Without this flag, Windows opens a console for each child of a program that has none.
_NO_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0)


@contextmanager
def _temporary_files() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BnmError(
            f"Cannot write a temporary file: {error.strerror}; make room, or set the environment variable "
            "TMPDIR to another folder."
        ) from None


class Child:
    """A process for one call of `target`, "module:function" within the package.

    It imports the module at once, so a child that is made early loads its libraries while the parent works.
    It ends with the `with` block, or with the parent.
    """

    def __init__(self, target: str) -> None:
        paths = [os.path.abspath(path) for path in sys.path] + [str(Path(__file__).parents[2])]
        with ExitStack() as stack:
            with _temporary_files():
                self._folder = Path(tempfile.mkdtemp(prefix="bnm-")).resolve()
                # On Windows, `TemporaryDirectory` of Python 3.10 recurses without end on a folder in use.
                stack.callback(shutil.rmtree, self._folder, ignore_errors=True)
                (self._folder / _STDERR).touch()
            # The parent keeps both ends open. A write to a child that has ended would else raise SIGPIPE,
            # which is fatal in a program that has started Gmsh.
            child_end, self._pipe = os.pipe()
            stack.callback(os.close, child_end)
            stack.callback(os.close, self._pipe)
            with open(self._folder / _STDERR, "wb") as stderr:
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _START, target, str(self._folder), str(os.getpid()), *paths],
                    cwd=self._folder,
                    env=os.environ | _SETTINGS,
                    stdin=child_end,
                    stdout=subprocess.DEVNULL,
                    stderr=stderr,
                    creationflags=_NO_CONSOLE,
                )
            stack.callback(self._process.wait)
            stack.callback(self._process.kill)
            self._cleanup = stack.pop_all()

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """End the process and remove its folder, unless that is done already."""
        self._cleanup.close()

    def call(self, *arguments: object, job: str, cure: str, seconds: float = float("inf")) -> Any:
        """The target's result. Whatever goes wrong becomes a `BnmError`: "`job` failed: why. `cure`." """
        with _temporary_files():
            (self._folder / _ARGUMENTS).write_bytes(pickle.dumps(arguments))
        os.write(self._pipe, b"\n")
        if not self._ends_within(seconds):
            raise BnmError(f"{job} took more than {seconds:.3g} s. {cure}.")
        if self._process.returncode or not (self._folder / _RESULT).exists():
            said = (self._folder / _STDERR).read_text("utf-8", "replace").strip().rpartition("\n")[2]
            detail = f": {_one_line(said)}" if said else ""
            raise BnmError(f"{job} crashed (status {self._process.returncode}{detail}). {cure}.")
        outcome, value = pickle.loads((self._folder / _RESULT).read_bytes())
        if outcome == "refused":
            raise BnmError(value)
        if outcome == "failed":
            raise BnmError(f"{job} failed: {value}. {cure}.")
        return value

    def _ends_within(self, seconds: float) -> bool:
        """Wait for the process, or kill it. On POSIX, `Popen.wait` with a timeout polls, and answers late."""
        late = threading.Event()

        def stop() -> None:
            late.set()
            self._process.kill()

        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), stop)
        timer.start()
        try:
            while self._process.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(_INTERRUPT_SECONDS if sys.platform == "win32" else None)
            return self._process.returncode == 0 or not late.is_set()
        finally:
            timer.cancel()


def isolated(target: str, *arguments: object, job: str, cure: str, seconds: float = float("inf")) -> Any:
    """The result of `target` in a `Child` that is made for this call."""
    with Child(target) as child:
        return child.call(*arguments, job=job, cure=cure, seconds=seconds)


def _one_line(text: str) -> str:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return " ".join(printable.split())[:_LONGEST_REASON].rstrip(".")


def _abandon(folder: str) -> NoReturn:
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _end_with_parent(parent: int, folder: str) -> None:
    """Wait for the parent to go, without reading standard input.

    On Windows a thread that is blocked in such a read hangs the loading of libraries, NumPy's among them.
    """
    if sys.platform == "win32":
        import _winapi

        with suppress(OSError):  # It has gone already.
            _winapi.WaitForSingleObject(
                _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE
            )
    else:
        select.select([0], [], [])  # The parent writes nothing more, so this returns when the pipe closes.
    _abandon(folder)


def serve(target: str, folder: str, parent: str) -> NoReturn:
    """The child's side of `Child`."""
    module, name = target.split(":")
    try:
        function = getattr(import_module(f"bnm_bempp.{module}"), name)
        if not os.read(0, 1):
            _abandon(folder)
        threading.Thread(target=_end_with_parent, args=(int(parent), folder), daemon=True).start()
        result = "done", function(*pickle.loads(Path(folder, _ARGUMENTS).read_bytes()))
    except BnmError as error:
        result = "refused", error.message.marked
    except (Exception, SystemExit) as error:
        result = "failed", _one_line(str(error)) or type(error).__name__
    Path(folder, _RESULT).write_bytes(pickle.dumps(result))
    os._exit(0)  # The libraries' own clean-up can crash or hang too.
