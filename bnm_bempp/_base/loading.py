"""Load and unload the numerical libraries quickly."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache


@cache
def _hasten_exit() -> None:
    """Python scans every object twice as it ends. This spares the first scan; the second finalises them all.

    `gc.freeze` would spare both, but could leave the files of the program around us unwritten.
    """
    atexit.register(gc.disable)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Numba and SciPy make many objects that last; collecting as they load wastes a tenth of the time."""
    _hasten_exit()
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            if gc.get_freeze_count() == 0:  # Move them to the oldest generation, without a scan.
                gc.freeze()
                gc.unfreeze()
            gc.enable()
