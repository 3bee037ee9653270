"""`bnm run`: run a bempp-cl script with `bnm.enable()` on."""

import atexit
import gc
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType

import click


@click.command("run", context_settings={"allow_interspersed_args": False})
@click.option(
    "--accuracy", type=float, default=1e-4, show_default=True, help="The relative error of the operators."
)
@click.argument("script", type=click.Path(exists=True, dir_okay=False))
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def command(accuracy: float, script: str, arguments: tuple[str, ...]) -> int:
    """Run a bempp-cl SCRIPT, unchanged, on this package's operators.

    All that follows SCRIPT goes to the script, and the exit status is the script's.
    """
    from .. import enable

    enable(accuracy)  # For the rest of the process, as the script's threads and exit handlers go on.
    # As `python SCRIPT` does. `runpy` would not keep the module to the end.
    module = ModuleType("__main__")
    module.__file__ = os.path.abspath(script)
    sys.argv = [script, *arguments]
    sys.modules["__main__"] = module
    if not getattr(sys.flags, "safe_path", False):
        del sys.path[:1]  # This is the command's own folder.
    sys.path.insert(0, str(Path(script).resolve().parent))
    atexit.unregister(gc.freeze)  # It would leave the files that the script did not close unwritten.
    try:
        exec(compile(Path(script).read_bytes(), module.__file__, "exec"), vars(module))
    except Exception as error:  # The script's own, even an `OSError`: show it as Python would.
        traceback.print_exception(type(error), error, error.__traceback__ and error.__traceback__.tb_next)
        return 1
    return 0
