import errno
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import filelock
import pytest

import bnm_bempp as bnm
from bnm_bempp.storage.run_folder import sole_writer

# Where there is fork, the holder leaves a worker behind, as a process pool would.
HOLDER = """
import os, pathlib, sys
from bnm_bempp.storage.run_folder import sole_writer
with sole_writer(pathlib.Path(sys.argv[1])):
    if not hasattr(os, "fork") or os.fork() == 0:
        print(flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def test_the_lock_ends_with_a_killed_process(tmp_path):
    line = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(bnm.BnmError, match="Another run is writing"), sole_writer(tmp_path):
            pass
        holder.kill()
        holder.wait()
        with sole_writer(tmp_path):
            pass
    assert not list(tmp_path.iterdir())


def test_threads_never_hold_it_together(tmp_path):
    inside, counts = [], []

    def contend(number):
        for _ in range(150):
            with suppress(bnm.BnmError), sole_writer(tmp_path):
                inside.append(number)
                time.sleep(1e-4)
                counts.append(len(inside))
                inside.remove(number)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(contend, range(4)))
    assert set(counts) == {1}


def test_another_name_of_the_folder_is_held_too(tmp_path):
    with sole_writer(tmp_path / "a" / "b"):
        for _ in range(2):  # A refusal must not free it.
            with pytest.raises(bnm.BnmError, match="Another run"), sole_writer(tmp_path / "a/../a/b"):
                pass
    assert not list(tmp_path.iterdir())


def test_a_file_system_without_locks_gives_a_warning(tmp_path, monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", no_locks)
    with pytest.warns(bnm.BnmWarning, match="has no locks"), sole_writer(tmp_path):
        pass
