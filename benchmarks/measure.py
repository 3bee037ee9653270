"""Time a whole process, and read its peak memory."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    result: dict[str, Any]


def write_cad(path: Path, make: Callable[[Any], object]) -> None:
    """Write the model that `make` builds in Gmsh's OpenCASCADE kernel."""
    import gmsh

    # Gmsh lifts the limit of the stack, and a timed child process would then give its threads too little.
    stack = resource.getrlimit(resource.RLIMIT_STACK)
    gmsh.initialize()
    resource.setrlimit(resource.RLIMIT_STACK, stack)
    gmsh.option.setNumber("General.Terminal", 0)
    make(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    gmsh.finalize()


def run_process(
    command: list[str], folder: Path | None = None, threads: int | None = None, package: Path | None = None
) -> tuple[float, float]:
    """Seconds and peak gigabytes. The peak is polled, since a child's own counter starts at its parent's."""
    environment = os.environ | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    if package:  # The folder of another copy of the package, which then comes first.
        environment["PYTHONPATH"] = os.pathsep.join([str(package), environment.get("PYTHONPATH", "")])
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    started, peak = time.perf_counter(), 0.0
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                peak = float(line.split()[1]) * 1024 / 1e9
        time.sleep(0.01)
    if process.returncode:
        raise SystemExit(f"{command[:3]} failed with status {process.returncode}")
    return time.perf_counter() - started, peak


def run_job(
    job: str, threads: int | None = None, repeats: int = 1, package: Path | None = None, **arguments: Any
) -> Run:
    """Run a function of `jobs.py` in a new process; of several repeats, the one with the median time."""
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "result.npz"
        command = [
            sys.executable,
            str(Path(__file__).with_name("jobs.py")),
            job,
            json.dumps(arguments),
            str(out),
        ]
        for _ in range(repeats):
            seconds, gigabytes = run_process(command, threads=threads, package=package)
            with np.load(out) as saved:
                runs.append(Run(seconds, gigabytes, {name: saved[name][()] for name in saved}))
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def relative(values: np.ndarray, exact: np.ndarray) -> float:
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))


def report(
    name: str, run: Run, error: float | None = None, against: Run | None = None, note: str = ""
) -> None:
    """One line: time, peak memory, true error, and the time over that of `against`."""
    cells = [f"{name:<44}{run.seconds:9.2f} s{run.gigabytes:7.2f} GB"]
    cells.append("" if error is None else f"error {error:.1e}")
    cells.append("" if against is None else f"{run.seconds / against.seconds:.3g} times as long")
    if "neurons" in run.result:
        cells.append(
            f"{np.max(run.result['neurons']):,} neurons, estimate {np.max(run.result['estimate']):.1e}"
        )
    print("  ".join(filter(None, [*cells, note])), flush=True)
