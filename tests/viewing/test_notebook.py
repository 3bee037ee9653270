"""The example notebook in a real kernel: what it saves, and its live view in headless Chromium."""

import asyncio
import base64
import io
import os
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from html import unescape
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import psutil
import pytest
from PIL import Image
from viewing.kernel import PATIENCE, nbformat, running_kernel

EXAMPLE = Path(__file__).parents[2] / "examples" / "viewing" / "notebook.ipynb"
MARKUP = '"><script>alert(1)</script><img src=x onerror=alert(1)>'
_SCALE = 0.8  # The cell is narrower than the picture.
_SPOTS = [
    (-1.8, 0.9),
    (-1.5, -1.1),
    (-0.6, 1.7),
    (0.7, -1.7),
    (-2.0, -0.5),
    (1.0, 1.8),
]  # x and z on a slice.

# Stops and notes every attempt of the kernel to reach another machine.
_GUARD = """
import sys
outside = []

def guard(event, arguments):
    if event == "socket.connect":
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "urllib.Request"):
        host = arguments[0]
    else:
        return
    if host not in (None, "localhost", "127.0.0.1"):
        outside.append(str(host))
        raise OSError("The test allows no outside request.")

sys.addaudithook(guard)
"""

_HELPERS = """
import gc, matplotlib, numpy as np
from bnm_bempp.viewing.window.viewer import Viewer

def viewer_of(plotter):
    (viewer,) = (x for x in gc.get_objects() if type(x) is Viewer and x.scene.plotter is plotter)
    return viewer

def pixels(points):
    renderer, found = viewer.scene.renderer, []
    for point in points:
        renderer.SetWorldPoint(*point, 1)
        renderer.WorldToDisplay()
        x, y, _ = renderer.GetDisplayPoint()
        found.append((x, renderer.GetSize()[1] - y))
    return found

def colours(solution, points):
    scale = viewer.scene.frame.scale
    shares = np.interp(abs(solution.field(points)), scale.limits, (0, 1))
    return matplotlib.colormaps[scale.colour_map](shares, bytes=True)[:, :3].tolist()
"""


def without_display():
    return {name: value for name, value in os.environ.items() if "DISPLAY" not in name}


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    pytest.importorskip("trame", reason="the live view needs the extra `notebook`")
    # These settings must not count.
    elsewhere = {"TRAME_DEFAULT_HOST": "127.0.0.2", "TRAME_ARGS": "--host 127.0.0.2 --authKey wslink-secret"}
    with running_kernel(tmp_path_factory.mktemp("kernel"), without_display() | elsewhere) as kernel:
        kernel.value("None", after=_GUARD)
        yield kernel


@pytest.fixture(scope="module")
def saved(kernel):
    outputs = kernel.run(nbformat.read(EXAMPLE, 4))
    kernel.value("None", after="sweep_plotter = _\n" + _HELPERS)
    return outputs


@pytest.fixture
def cell(browser):
    """Shows an output's HTML, as a trusted notebook does."""
    page, errors = browser.new_page(viewport={"width": round(960 * _SCALE), "height": 600}), []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))

    outside = re.compile(r"^https?://(?!localhost[:/])")
    page.route(outside, lambda route: (errors.append(route.request.url), route.abort()))

    def show(output, live=True):
        if not live:
            page.route("**/*", lambda route: route.abort())
        page.set_content(f'<body style="margin:0">{output.data["text/html"]}</body>')
        if live:
            page.locator("small").wait_for(state="hidden")
        return page

    yield show
    page.close()
    assert errors == []


def image_of(png):
    return np.array(Image.open(io.BytesIO(png)).convert("RGB"), int)


def still_of(output):
    return image_of(base64.b64decode(output.data["image/png"]))


def picture_in(outputs):
    """The one output of a cell, which is a picture that is not blank."""
    (output,) = outputs
    assert len(np.unique(still_of(output)[::4, ::4].reshape(-1, 3), axis=0)) > 50
    return output


def shows_still(page, output):
    shot = Image.open(io.BytesIO(page.locator("img").screenshot())).convert("RGB")
    return abs(np.array(shot.resize((960, 640)), int) - still_of(output)).mean() < 3


def wait_until(holds):
    deadline = time.monotonic() + PATIENCE / 4
    while not holds():
        assert time.monotonic() < deadline, "The view did not come to this state."
        time.sleep(0.1)


def drag(page, start, end):
    page.mouse.move(*_SCALE * np.array(start))
    page.mouse.down()
    page.mouse.move(*_SCALE * np.array(end), steps=2)
    page.mouse.up()


def test_the_example_has_no_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(EXAMPLE, 4).cells)


def test_a_saved_notebook_has_summaries_and_one_still_for_each_plot(saved, cell):
    for name, words in (("mesh", "triangles"), ("solution", "at 150 Hz"), ("sweep", "100, 150, 200 Hz")):
        assert words in saved[name][-1].data["text/html"]
    one, swept = picture_in(saved["solution-view"]), picture_in(saved["sweep-view"])
    assert (one.data["text/plain"], swept.data["text/plain"]) == ("<Picture: 150 Hz>", "<Picture: 100 Hz>")
    page = cell(swept, live=False)
    page.locator("iframe").wait_for(state="attached")
    assert shows_still(page, swept) and page.locator("small").is_visible()


def test_the_first_plot_makes_no_outside_request_and_prints_nothing_on_standard_error(kernel, saved):
    assert [output.output_type for output in saved["solution-view"]] == ["display_data"]
    assert kernel.value("outside") == [] and kernel.standard_error() == ""


def test_a_busy_kernel_shows_the_still_until_it_is_idle_again(kernel, saved, cell, tmp_path):
    output = saved["solution-view"][0]
    page = cell(output)
    signal = tmp_path / "enough"
    kernel.start(f"import os, time\nwhile not os.path.exists({str(signal)!r}): time.sleep(0.05)")
    try:
        page.locator("small").wait_for(state="visible", timeout=60_000)
        assert shows_still(page, output)
    finally:
        signal.touch()
    page.locator("small").wait_for(state="hidden")


def test_the_server_listens_on_this_machine_alone(kernel, saved):
    port = int(re.search(r"//localhost:(\d+)/", saved["sweep-view"][0].data["text/html"])[1])
    sockets = psutil.Process(kernel.value("__import__('os').getpid()")).net_connections()
    listening = [socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    assert port in [address.port for address in listening]


def test_the_server_admits_only_the_secret_of_its_cell(saved):
    import aiohttp
    import msgpack
    from wslink.chunking import UnChunker, generate_chunks

    address = urlsplit(unescape(re.search('data-url="([^"]+)"', saved["sweep-view"][0].data["text/html"])[1]))

    async def is_admitted(secret):
        hello = {"wslink": "1.0", "id": "system:c0:0", "method": "wslink.hello", "args": [{"secret": secret}]}
        async with aiohttp.ClientSession() as session:
            link = await session.ws_connect(f"http://127.0.0.1:{address.port}/ws")
            for chunk in generate_chunks(msgpack.packb(hello), 0):
                await link.send_bytes(chunk)
            return "result" in UnChunker().process_chunk(await link.receive_bytes(timeout=PATIENCE))

    (secret,) = parse_qs(address.query)["secret"]
    with ThreadPoolExecutor(1) as thread:  # Playwright may hold this thread's event loop.
        answers = [
            thread.submit(asyncio.run, is_admitted(own)).result() for own in (secret, "wslink-secret", "")
        ]
    assert answers == [True, False, False] and len(secret) >= 32


def test_the_kernel_makes_no_outside_request_and_starts_no_other_server(kernel, saved):
    (outputs,) = kernel.run_cells("bnm.plot(ball, show=False).show(cpos='xy')")
    assert "text/html" not in picture_in(outputs).data
    assert kernel.value("outside") == []
    assert kernel.value("list(sys.modules['trame.app.core'].AVAILABLE_SERVERS)") == ["bnm"]
    assert not kernel.value("'trame_vtklocal.module' in sys.modules")


@pytest.mark.long
def test_the_live_view_turns_moves_its_slice_and_steps_its_frequency(kernel, saved, cell):
    page = cell(saved["sweep-view"][0])
    eye = np.array(kernel.value("sweep_plotter.camera.position", after="viewer = viewer_of(sweep_plotter)"))
    side = np.sign(eye[1])
    count_ticks = "ticks = []\nsweep_plotter.iren.add_observer('TimerEvent', lambda *event: ticks.append(1))"
    kernel.value("None", after=count_ticks)

    def shows(index, y):
        """Whether the browser has the colours of that solution's `field` on the plane at `y`."""
        points = [(x, float(y), z) for x, z in _SPOTS]
        places, colours = kernel.value(f"pixels({points}), colours(sweep[{index}], {points})")
        columns, rows = (_SCALE * np.array(places)).astype(int).T
        return abs(image_of(page.screenshot())[rows, columns] - colours).max() < 16

    wait_until(lambda: shows(0, 0))

    drag(page, (60, 400), (60 + 25, 400 + 10))
    wait_until(lambda: np.linalg.norm(kernel.value("sweep_plotter.camera.position") - eye) > 1)
    wait_until(lambda: shows(0, 0))
    turned = kernel.value("sweep_plotter.camera.position")
    assert np.linalg.norm(turned) == pytest.approx(np.linalg.norm(eye), rel=0.05)

    top = kernel.value("float(viewer.scene.frame.slice.points[:, 2].max())")
    drag(page, *kernel.value(f"pixels([(0, 0, {top}), (0, {1.2 * side}, {top})])"))
    moved = "viewer._dragging is False and float(viewer.scene.frame.slice.points[0, 1])"
    wait_until(lambda: kernel.value(moved) == pytest.approx(1.2 * side, abs=0.15))
    y = kernel.value(moved)
    wait_until(lambda: shows(0, y))
    assert not shows(0, 0) and kernel.value("sweep_plotter.camera.position") == turned

    page.keyboard.press("ArrowRight")
    wait_until(lambda: shows(1, y))
    assert not shows(0, y)
    across, up = kernel.value("viewer.slider.GetRepresentation().GetPoint2Coordinate().GetValue()[:2]")
    page.mouse.click(_SCALE * (960 * across - 15), _SCALE * 640 * (1 - up))
    wait_until(lambda: shows(2, y))
    assert kernel.value("viewer.scene.frame.title") == "200 Hz" and not shows(1, y)

    assert kernel.value("len(ticks)") == 0, "A view that does not play must leave the kernel idle."
    depth = kernel.value("next(depth for depth, entry in viewer.menu.rows if entry.text == 'play')")
    page.mouse.click(_SCALE * 930, _SCALE * (depth - 10))
    frames = set()
    wait_until(lambda: frames.add(page.screenshot()) or len(frames) > 4)
    assert kernel.value("len(ticks)") > 0

    kernel.value("None", after="sweep_plotter.close()")
    page.locator("small").wait_for(state="visible")
    assert shows_still(page, saved["sweep-view"][0])


def test_the_plotter_is_pyvistas_and_shows_once_in_each_cell(kernel, saved, cell):
    hidden, shown, changed, again, static = kernel.run_cells(
        f"import pyvista as pv\nplotter = bnm.plot(ball, title={MARKUP!r}, show=False)\nplotter",
        "assert isinstance(plotter, pv.Plotter)\nplotter.show()",
        "plotter.show()\nplotter.set_background('black')\nplotter",
        "plotter",
        "plotter.theme.jupyter_backend = 'static'\nplotter.show()\nplotter",
    )
    assert [list(output.data) for output in hidden] == [["text/plain"]]
    corners = [still_of(picture_in(outputs))[-1, -1, 0] for outputs in (shown, changed, again, static)]
    assert corners == [255, 0, 0, 0] and "text/html" not in static[0].data
    page = cell(shown[0])
    assert page.locator("img").get_attribute("alt") == MARKUP and page.locator("script").count() == 0


def test_without_the_extra_there_is_a_still_and_a_line(tmp_path):
    without = "import sys\nsys.modules.update(trame=None, trame_pyvista=None)\nimport bnm_bempp as bnm\n"
    with running_kernel(tmp_path, without_display()) as kernel:
        (outputs,) = kernel.run_cells(without + "bnm.plot(bnm.shapes.box(size=0.5))")
    html = picture_in(outputs).data["text/html"]
    assert "pip install &quot;bnm-bempp[notebook]&quot;" in html and "iframe" not in html


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a renderer")
def test_without_opengl_there_is_an_error_and_the_kernel_lives(tmp_path):
    broken = {"VTK_DEFAULT_OPENGL_WINDOW": "vtkEGLRenderWindow", "__EGL_VENDOR_LIBRARY_FILENAMES": "none"}
    with running_kernel(tmp_path, without_display() | broken) as kernel:
        with pytest.raises(Exception, match="BnmError.*no OpenGL renderer.*libegl1"):
            kernel.run_cells("import bnm_bempp as bnm\nbox = bnm.shapes.box(size=0.5)\nbnm.plot(box)")
        assert kernel.value("box.dim") == 3
