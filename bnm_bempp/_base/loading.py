"""Load the numerical libraries quickly."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quick_imports() -> Iterator[None]:
    """Numba and SciPy make many objects that last; collecting as they load wastes a tenth of the time."""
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
