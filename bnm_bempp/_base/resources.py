"""Threads and memory: how much of the machine a job may use."""

import itertools
import os
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Integral, Real
from pathlib import Path, PurePosixPath
from typing import Any

from .errors import BnmError, argument

_THREADS: ContextVar[int | None] = ContextVar("threads", default=None)
_MEMORY: ContextVar[float | None] = ContextVar("memory", default=None)
_SET_ASIDE: ContextVar[float] = ContextVar("set aside", default=0.0)

# For each version of Linux's control groups: the file of the memory limit, the file of the memory in use, and
# the statistics that count cached files.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}
# OpenBLAS's threaded LU takes half a megabyte of stack at each level of its recursion. Under
# `ulimit -s unlimited`, as on many clusters, a new thread would get only two.
_STACK_BYTES = 2**25
_STACK_LOCK = threading.Lock()  # The size is set for the whole process.
_NO_LIMIT = 2**60  # Version 1 writes a number above this where version 2 writes "max".


class MemoryLimitError(BnmError):
    """A job is refused because it would not fit in the memory that is left."""


@contextmanager
def limits(*, threads: int | None = None, memory_gb: float | None = None) -> Iterator[None]:
    """Limit the threads and the memory of every job inside the `with` block.

    Without it, jobs use every core (or `OMP_NUM_THREADS`) and the memory that is free. Blocks may nest.

    Args:
        threads: The most threads that a job may use. None keeps the limit that holds now.
        memory_gb: The most memory that the process may hold, in gigabytes of 1e9 bytes. A job that is
            expected to need more raises `BnmError`. None keeps the limit that holds now.

    Returns:
        A context manager, which restores the earlier limits at its end.
    """
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise BnmError(f"{argument('threads')} is {threads!r}; give a whole number of at least 1.")
    if memory_gb is not None and not (isinstance(memory_gb, Real) and memory_gb > 0):
        raise BnmError(f"{argument('memory_gb')} is {memory_gb!r}; give a positive number of gigabytes.")
    thread_token = _THREADS.set(threads or _THREADS.get())
    memory_token = _MEMORY.set(memory_gb * 1e9 if memory_gb else _MEMORY.get())
    try:
        yield
    finally:
        _THREADS.reset(thread_token)
        _MEMORY.reset(memory_token)


def current_limits() -> dict[str, Any]:
    """The arguments of `limits` that hold now, for another thread or process."""
    memory = _MEMORY.get()
    return {"threads": _THREADS.get(), "memory_gb": memory and memory / 1e9}


def thread_count() -> int:
    """The number of threads that a job may use."""
    if chosen := _THREADS.get():
        return chosen
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    requested = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(requested)) if requested.isdecimal() and int(requested) > 0 else cores


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""


def _unescaped(field: str) -> str:
    """The table of mounts writes a space in a path as \\040."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _memory_mounts(process: Path) -> Iterator[tuple[str, str, Path]]:
    """For each mount of a memory controller: its file system's type, the group that it shows, its folder."""
    for line in _read(process / "mountinfo").splitlines():
        own, _, system = (part.split(" ") for part in line.partition(" - "))
        if system[0] == "cgroup2" or (system[0] == "cgroup" and "memory" in system[-1].split(",")):
            yield system[0], _unescaped(own[3]), Path(_unescaped(own[4]))


@cache
def _groups(process: Path) -> list[tuple[str, Path]]:
    """The type and the folder of the process's groups, and of all above them that it can see."""
    member = {}
    for line in _read(process / "cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            member["cgroup" if controllers else "cgroup2"] = PurePosixPath(name)
    found = []
    for kind, shown, folder in _memory_mounts(process):
        own = member.get(kind)
        below = own.relative_to(shown) if own and own.is_relative_to(shown) else PurePosixPath()
        found += [(kind, folder / part) for part in (below, *below.parents)]
    return found


def room_in_groups(held: float, process: Path = Path("/proc/self")) -> float:
    """The bytes that the control groups of a container, Slurm or systemd leave, or infinity.

    A limit may be set on the process's own group or on any above it, and counts all processes below it.
    `held` is what this process holds itself.
    """
    room = float("inf")
    for kind, folder in _groups(process):
        limit_file, use_file, cache_keys = _CGROUP_FILES[kind]
        limit = _read(folder / limit_file).strip()
        if not limit.isdecimal() or int(limit) > _NO_LIMIT:
            continue
        used = held
        with suppress(ValueError):  # The kernel gives up cached files before it kills a process.
            statistics = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
            used = int(_read(folder / use_file)) - sum(int(statistics.get(key, 0)) for key in cache_keys)
        room = min(room, int(limit) - used)
    return room


def available_memory() -> float:
    """The bytes that a job may still allocate."""
    import psutil

    used = psutil.Process().memory_info().rss
    free = min(float(psutil.virtual_memory().available), room_in_groups(used))
    limit = _MEMORY.get()
    return max(0.0, (free if limit is None else min(free, limit - used)) - _SET_ASIDE.get())


@contextmanager
def memory_set_aside(size: float) -> Iterator[None]:
    """Inside the `with` block, `size` bytes that a later step will need do not count as available."""
    token = _SET_ASIDE.set(_SET_ASIDE.get() + size)
    try:
        yield
    finally:
        _SET_ASIDE.reset(token)


def require_memory(size: float, job: str, cure: str) -> None:
    """Refuse a `job` that needs `size` more bytes than there are."""
    free = available_memory()
    if size > free:
        raise MemoryLimitError(
            f"{job} needs about {size / 1e9:.3g} GB of memory and {free / 1e9:.3g} GB is free; {cure}."
        )


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(workers, thread_name_prefix="bnm")


def in_parallel(work: Callable[[int, int], object], count: int, step: int) -> None:
    """Call `work(start, stop)` over `range(count)` in pieces of `step`, on all threads.

    The pieces do not depend on the number of threads, and Ctrl-C takes effect between two of them.
    A call from inside `work` runs on its own thread alone.
    """
    threads = min(thread_count(), -(-count // step))
    starts = itertools.count(0, step)
    stopped = threading.Event()

    def take_pieces() -> None:
        token = _THREADS.set(1 if threads > 1 else _THREADS.get())
        try:
            while not stopped.is_set() and (start := next(starts)) < count:
                work(start, min(start + step, count))
        except BaseException:
            stopped.set()
            raise
        finally:
            _THREADS.reset(token)

    others = [_pool(thread_count() - 1, os.getpid()).submit(take_pieces) for _ in range(threads - 1)]
    try:
        take_pieces()
    finally:
        running = [future for future in others if not future.cancel()]
        wait(running)
    for future in running:
        future.result()


def interruptible(call: Callable[[], Any]) -> Any:
    """`call()` on a thread of its own, so that Ctrl-C need not wait for one long library routine."""
    result: Future[Any] = Future()

    def run() -> None:
        try:
            result.set_result(call())
        except BaseException as error:
            result.set_exception(error)

    with _STACK_LOCK:
        usual = threading.stack_size(_STACK_BYTES)
        try:
            threading.Thread(target=run, daemon=True).start()
        finally:
            threading.stack_size(usual)
    return result.result()


def for_each_thread(make: Callable[[], Any]) -> Callable[[], Any]:
    """A function that returns the calling thread's own `make()`, such as its scratch arrays."""
    own = cache(lambda thread: make())
    return lambda: own(threading.get_ident())


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 (SciPy loads a BLAS of its own, which must be found too.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Holds BLAS to one thread while any job runs, since its idle threads spin and starve the kernels."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._jobs == 0:
                self._limiter = _blas().limit(limits=1)
            self._jobs += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._jobs -= 1
            if self._jobs == 0:
                self._limiter.restore_original_limits()


serial_blas = _SerialBlas()


@contextmanager
def threaded_blas() -> Iterator[None]:
    """Give BLAS the job's threads for one large dense operation."""
    with serial_blas, _blas().limit(limits=thread_count()):
        yield
