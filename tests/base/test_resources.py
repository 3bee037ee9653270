import os
import subprocess
import sys
import threading

import pytest

import bnm_bempp as bnm
from bnm_bempp._base.resources import in_parallel, thread_count


def test_limits_nest_and_end():
    before = thread_count()
    with bnm.limits(threads=3):
        with bnm.limits(memory_gb=5):
            assert thread_count() == 3
        with bnm.limits(threads=1):
            assert thread_count() == 1
    assert thread_count() == before


@pytest.mark.parametrize("limit", [{"threads": 0}, {"threads": 1.5}, {"memory_gb": -1}, {"memory_gb": "2"}])
def test_bad_limits_are_refused(limit):
    with pytest.raises(bnm.BnmError, match="give a"), bnm.limits(**limit):
        pass


def test_every_piece_runs_once_and_nesting_does_not_multiply_threads():
    seen, threads = [], set()

    def outer(start, stop):
        in_parallel(lambda a, b: (seen.append((start, a)), threads.add(threading.get_ident())), 5, 1)

    with bnm.limits(threads=3):
        in_parallel(outer, 20, 2)
    assert sorted(seen) == [(start, a) for start in range(0, 20, 2) for a in range(5)]
    assert len(threads) <= 3


def test_an_interrupt_stops_the_other_threads():
    started, waiting = [], threading.Event()

    def work(start, stop):
        started.append(start)
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        waiting.wait(0.01)

    with bnm.limits(threads=2), pytest.raises(KeyboardInterrupt):
        in_parallel(work, 1000, 1)
    assert len(started) < 500


@pytest.mark.skipif(
    sys.platform != "linux", reason="The size of a thread's stack follows this limit on Linux."
)
def test_a_threaded_lu_has_enough_stack_under_an_unlimited_one():
    script = (
        "import numpy as np, scipy.linalg\n"
        "from bnm_bempp._base.resources import interruptible\n"
        "matrix = np.random.default_rng(0).random((1024, 1024)) + 0j\n"
        "print(len(interruptible(lambda: scipy.linalg.lu_factor(matrix))[1]))"
    )
    command = ["sh", "-c", 'ulimit -s "$(ulimit -H -s)" && exec "$0" -c "$1"', sys.executable, script]
    run = subprocess.run(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, capture_output=True)
    assert run.stdout.split() == [b"1024"]
