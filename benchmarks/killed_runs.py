"""Start two `bnm solve` sweeps into one folder, kill both at random, and resume: nothing is lost or mixed.

    python benchmarks/killed_runs.py [--rounds 20] [--seed 0]

The two have different problems in one round, and the same in the next. One that finds the folder in use tries
again, so it takes over when the other is killed. The result is compared with that of an unbroken run.
"""

import argparse
import io
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from subprocess import PIPE

import numpy as np

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.mesh.formats.write import write_mesh

FREQUENCIES = 8
CONDITIONS = ("rigid", "soft")
IN_USE, ANOTHER_PROBLEM = "Another run is writing", "differs in its conditions"
LATEST_KILL = 0.03  # Seconds after a file appears: about what one frequency takes.
PATIENCE = 300  # Seconds.


def solve(mesh, condition, out):
    """The command's status, and its error message, if any."""
    line = ["solve", mesh, f"--frequency=20:160:{FREQUENCIES}", "--plane-wave=1,2,2", f"--{condition}"]
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        try:
            main([*map(str, line), "--out", str(out), "--as-meshed", "--no-picture", "--quiet"])
        except SystemExit as ended:
            return ended.code, said.getvalue().rpartition("error: ")[2] if ended.code else ""


def rival(mesh, condition, out):
    """The child's side. It warms up and then waits for a line, so that both start at the same moment."""
    with tempfile.TemporaryDirectory(dir=Path(mesh).parent) as own:
        solve(mesh, condition, own)
    print(flush=True)
    input()
    while IN_USE in (ended := solve(mesh, condition, out))[1]:
        time.sleep(0.005)
    sys.exit(0 if ended[0] == 0 or ANOTHER_PROBLEM in ended[1] else ended)


def saved(out):
    """Each solution's bytes and time, so that one written again shows even if it is the same."""
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in out.glob("solutions/*Hz.npz")}


def results(out):
    """All that must not depend on how the run went. NumPy reads it, and not the package."""
    found = {path.relative_to(out): None for path in out.rglob("*")}
    for path in out.glob("solutions/*"):
        with np.load(path) as arrays:
            found[path.relative_to(out)] = arrays["surface"].tobytes()
    for path in [*out.glob("*.csv"), *out.glob("surfaces/*"), out / "sweep.json"]:
        found[path.relative_to(out)] = path.read_bytes()
    return found


def kill_at_random(mesh, conditions, out, random):
    """Returns the solutions that there were after each kill."""
    with ExitStack() as stack:
        rivals = []
        for condition in conditions:
            line = [sys.executable, __file__, "--rival", str(mesh), condition, str(out)]
            rivals.append(stack.enter_context(subprocess.Popen(line, stdin=PIPE, stdout=PIPE)))
            stack.callback(rivals[-1].kill)
        for process in rivals:
            process.stdout.readline()
        for process in rivals:
            process.stdin.write(b"\n")
            process.stdin.flush()
        seen, deadline = [], time.monotonic() + PATIENCE
        # Solutions come first and then surfaces, so a kill may fall on the exports too.
        for process, count in zip(rivals, np.sort(random.integers(0, 3 * FREQUENCIES // 2, 2)), strict=True):
            while len(list(out.glob("*/*Hz.*"))) < count and any(own.poll() is None for own in rivals):
                assert time.monotonic() < deadline, "the sweeps hang"
                time.sleep(0.001)
            time.sleep(random.uniform(0, LATEST_KILL))
            assert not process.poll(), "a sweep failed"
            process.kill()
            process.wait()
            seen.append(saved(out))
    return seen


def run_rounds(folder, rounds, seed):
    """Yields a line for each round, or fails an assertion."""
    random, mesh, unbroken = np.random.default_rng(seed), folder / "box.msh", {}
    write_mesh(bnm.shapes.box(size=0.25), mesh)
    for condition in CONDITIONS:
        assert solve(mesh, condition, folder / condition) == (0, "")
        unbroken[condition] = results(folder / condition)
    for number in range(rounds):
        out, order = folder / f"round{number}", random.permutation(CONDITIONS).tolist()
        conditions = order[:1] * 2 if number % 2 else order
        seen = kill_at_random(mesh, conditions, out, random)
        resumed = {condition: solve(mesh, condition, out) for condition in order}
        (owner,) = (condition for condition, (status, _) in resumed.items() if status == 0)
        assert all(ANOTHER_PROBLEM in resumed[other][1] for other in order if other != owner), resumed
        assert all(earlier.items() <= saved(out).items() for earlier in seen), "a solution was lost"
        assert results(out) == unbroken[owner], "the folder is not that of an unbroken run"
        kept = " and ".join(str(len(earlier)) for earlier in seen)
        yield f"{' '.join(conditions)}: killed at {kept} of {FREQUENCIES} solutions, ended as {owner}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rival", nargs=3, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.rival:
        rival(*flags.rival)
    with tempfile.TemporaryDirectory() as name:
        for line in run_rounds(Path(name), flags.rounds, flags.seed):
            print(line, flush=True)
    print(f"Nothing was lost or mixed in {flags.rounds} rounds.")
