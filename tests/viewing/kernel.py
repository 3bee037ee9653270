"""A Jupyter kernel of the test's own."""

import json
from ast import literal_eval
from contextlib import closing, contextmanager

import pytest

_REASON = "it needs Jupyter, which comes with the extra `dev`"
pytest.importorskip("ipykernel", reason=_REASON)
jupyter_client = pytest.importorskip("jupyter_client", reason=_REASON)
nbclient = pytest.importorskip("nbclient", reason=_REASON)
nbformat = pytest.importorskip("nbformat", reason=_REASON)

PATIENCE = 240  # Seconds, for a loaded machine.


class Kernel:
    """`errors` is the file that takes what its process writes to standard error."""

    def __init__(self, manager, errors):
        self.manager, self._client = manager, manager.client()
        self._client.start_channels()
        self._client.wait_for_ready(PATIENCE)
        self._errors = errors
        self._greeting = errors.read_text()

    def standard_error(self):
        """What it has written there since it was ready."""
        return self._errors.read_text().removeprefix(self._greeting)

    def run(self, notebook):
        """Run a notebook, and give the outputs of each cell as its file would hold them."""
        runner = nbclient.NotebookClient(
            notebook, km=self.manager, timeout=PATIENCE, startup_timeout=PATIENCE
        )
        runner.kc = jupyter_client.AsyncKernelClient()
        runner.kc.load_connection_info(self.manager.get_connection_info())
        runner.kc.start_channels()
        try:
            jupyter_client.utils.run_sync(runner.kc.wait_for_ready)(PATIENCE)
            saved = nbformat.reads(nbformat.writes(runner.execute()), 4)
        finally:
            runner.kc.stop_channels()
        return {cell.id: cell.outputs for cell in saved.cells if cell.cell_type == "code"}

    def run_cells(self, *sources):
        cells = [nbformat.v4.new_code_cell(source) for source in sources]
        return list(self.run(nbformat.v4.new_notebook(cells=cells)).values())

    def value(self, expression, after=""):
        asked = {"value": f"__import__('json').dumps(({expression}))"}
        reply = self._client.execute(after, silent=True, user_expressions=asked, reply=True, timeout=PATIENCE)
        assert reply["content"]["status"] == "ok", reply["content"]
        value = reply["content"]["user_expressions"]["value"]
        assert value["status"] == "ok", value
        return json.loads(literal_eval(value["data"]["text/plain"]))

    def start(self, source):
        """Begin to run `source`, and do not wait for its end."""
        self._client.execute(source, silent=True)

    def close(self):
        self._client.stop_channels()


@contextmanager
def running_kernel(folder, environment):
    """Of this interpreter, whatever kernels and profiles the user has."""
    specs = jupyter_client.kernelspec.KernelSpecManager(kernel_dirs=[])
    manager = jupyter_client.KernelManager(
        kernel_spec_manager=specs, connection_file=str(folder / "kernel.json")
    )
    own = {
        name: value
        for name, value in environment.items()
        if not name.startswith(("MPL", "PYVISTA", "PYTEST"))
    }
    errors = folder / "errors.txt"
    with errors.open("w") as file:
        manager.start_kernel(cwd=folder, env=own | {"IPYTHONDIR": str(folder)}, stderr=file)
    try:
        with closing(Kernel(manager, errors)) as kernel:
            yield kernel
    finally:
        manager.shutdown_kernel(now=True)
