"""Run a function in a child process, where a crash or a hang in another library can do no harm."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from importlib import import_module
from pathlib import Path
from typing import Any

from .errors import BnmError

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def isolated(target: str, *arguments: Any, job: str, cure: str, seconds: float) -> Any:
    """The result of `target`, "module:function" within the package, run in an empty temporary folder.

    Whatever goes wrong becomes a `BnmError`: "`job` failed: why. `cure`."
    """
    with tempfile.TemporaryDirectory(prefix="bnm-") as folder:
        Path(folder, "call").write_bytes(pickle.dumps((target, arguments)))
        paths = [os.path.abspath(path) for path in sys.path] + [str(Path(__file__).parents[2])]
        with subprocess.Popen(
            [sys.executable, "-c", _START, *paths],
            cwd=folder,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        ) as child:
            late = threading.Event()

            def stop() -> None:
                late.set()
                child.kill()

            timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), stop)
            timer.start()
            try:
                status = child.wait()
            finally:
                timer.cancel()
                child.kill()
                child.wait()
        if status != 0:
            why = f"took more than {seconds:.3g} s" if late.is_set() else f"crashed (status {status})"
            raise BnmError(f"{job} {why}. {cure}.")
        outcome, value = pickle.loads(Path(folder, "result").read_bytes())
    if outcome == "refused":
        raise BnmError(value)
    if outcome == "failed":
        raise BnmError(f"{job} failed: {value}. {cure}.")
    return value


def _end_with_parent() -> None:
    os.read(0, 1)  # The parent writes nothing, so this returns when it has gone.
    os._exit(1)


def serve() -> None:
    """The child's side of `isolated`."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    target, arguments = pickle.loads(Path("call").read_bytes())
    module, function = target.split(":")
    try:
        result = "done", getattr(import_module(f"bnm_bempp.{module}"), function)(*arguments)
    except BnmError as error:
        result = "refused", str(error)
    except (Exception, SystemExit) as error:
        result = "failed", " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
    Path("result").write_bytes(pickle.dumps(result))
    os._exit(0)
