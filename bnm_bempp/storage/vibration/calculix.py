"""CalculiX's FRD files, through pyvista-frd-reader."""

import re
import tempfile
from pathlib import Path

import numpy as np

from ...mesh.formats.readers.vtk import from_dataset
from .series import Kind, Results

# The two lines before each array: the step of the input deck, and then the array's frequency, its kind of
# analysis and its increment.
_HEADER = re.compile(
    rb"1PSTEP +\d+ +\d+ +(?P<step>\d+)[^\n]*\n(?: +1P[^\n]*\n)*"
    rb" +100C.{6}(?P<frequency>.{12}).{32}(?P<analysis>..)(?P<increment>.{5})"
)
_MODES = 2
_STEPS_IN_TIME_OR_FREQUENCY = 1


def read(path: Path) -> Results:
    from pyvista_frd import FRDReader

    # The library tells results apart only by their frequencies. It would merge a mode with its twin, or with
    # the response at that frequency. So it gets a copy in which each has its own number in that place.
    data = bytearray(path.read_bytes())
    steps: dict[tuple[int, int, int, float], int] = {}
    for header in _HEADER.finditer(data):
        key = (
            int(header["step"]),
            int(header["analysis"]),
            int(header["increment"]),
            float(header["frequency"]),
        )
        data[slice(*header.span("frequency"))] = b"%12.1f" % steps.setdefault(key, len(steps))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, "numbered.frd").write_bytes(data)
        reader = FRDReader(Path(folder, "numbered.frd"))
        results = Results(from_dataset(reader.read()))
        for (step, analysis, _, frequency), number in steps.items():
            reader.set_active_time_value(float(number))
            arrays = reader.read().point_data
            if "DISP" in arrays and "DISPI" in arrays:
                values = arrays["DISP"] + 1j * arrays["DISPI"]
            elif "PDISP" in arrays:
                values = arrays["PDISP"][:, :3] * np.exp(1j * np.radians(arrays["PDISP"][:, 3:]))
            elif "DISP" in arrays and analysis == _MODES:
                values = arrays["DISP"]
            else:
                continue  # Steps in time have no imaginary part.
            if analysis in (_MODES, _STEPS_IN_TIME_OR_FREQUENCY):
                results.add(
                    Kind(str(step), "displacement", analysis == _MODES), frequency, np.asarray(values)
                )
    return results
