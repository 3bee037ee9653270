"""The HTML page, in headless Chromium."""

import io
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from PIL import Image
from regions.arrangements import LEVEL, NAMES, arrangement, probes, solution_of

import bnm_bempp as bnm
from bnm_bempp.studies.results import MemoryResults
from bnm_bempp.studies.sweep import Sweep
from bnm_bempp.viewing.frames.slicing import DRAG_SAMPLES
from bnm_bempp.viewing.html import page as page_module
from bnm_bempp.viewing.picture import Picture

MARKUP = ["</script><img src=x onerror=alert(1)>@DATA@<!--", "<script>", "=1+1"]
_MIDDLE = (400, 300)


class Page:
    """What a user does and sees. Each step waits until the page has finished."""

    def __init__(self, tab, path):
        self.tab, self.path = tab, path

    def open(self, subject, **options):
        bnm.save_plot(subject, self.path, overwrite=True, **options)
        return self.do("goto", self.path.as_uri())

    def do(self, action, *arguments):
        getattr(self.tab, action)(*arguments)
        self.tab.wait_for_selector("body[aria-busy=false]", state="attached")
        return self

    def text(self, name):
        return self.tab.inner_text(f"#{name}")

    def pixel_of(self, point):
        return self.tab.evaluate("point => camera.onScreen(point)", [*point, 0][:3])[:2]

    def reading(self):
        """The point that the probe names, and its value there: NaN if it says that there is none."""
        words, place = re.match(r"(.*) at \((.*)\) m", self.text("reading")).groups()
        point, numbers = np.array(place.split(","), float), re.findall(r"-?\d[\d.e+-]*", words)
        if words == "outside the domain":
            return point, np.nan
        turn = np.exp(1j * np.radians(float(numbers[-1]))) if "phase" in words else 1
        return point, float(numbers[0]) * turn

    def click(self, point):
        self.tab.mouse.click(*self.pixel_of(point))
        return self.reading()

    def type(self, point):
        words = ", ".join(map(str, point))
        self.tab.evaluate(
            "value => Object.assign($('point'), { value }).dispatchEvent(new Event('change'))", words
        )
        return self

    def picture(self):
        """The middle of the page, which has no text."""
        self.tab.evaluate("new Promise(requestAnimationFrame)")
        shot = self.tab.screenshot(clip={"x": 250, "y": 150, "width": 300, "height": 300})
        return np.array(Image.open(io.BytesIO(shot)).convert("RGB"), int)

    def colour_at(self, point):
        x, y = map(int, self.pixel_of(point))
        return self.picture()[y - 150, x - 250]

    def box(self, name):
        """The left, top, right and bottom of an element."""
        box = self.tab.locator(f"#{name}").bounding_box()
        return box["x"], box["y"], box["x"] + box["width"], box["y"] + box["height"]


@pytest.fixture(scope="module")
def tab(browser):
    tab = browser.new_page(viewport={"width": 800, "height": 600})
    tab.set_default_timeout(120_000)
    tab.requests, tab.errors = set(), []
    tab.on("request", lambda request: tab.requests.add(request.url))
    tab.on("console", lambda said: tab.errors.append(said.text) if "GPU stall" not in said.text else None)
    tab.on("pageerror", lambda error: tab.errors.append(error))
    tab.on("dialog", lambda dialog: (tab.errors.append(dialog.message), dialog.dismiss()))
    yield tab
    tab.close()


@pytest.fixture
def page(tab, tmp_path):
    """It must make no request, error or dialog."""
    tab.requests.clear(), tab.errors.clear()
    yield Page(tab, tmp_path / "page.html")
    assert tab.errors == [] and tab.requests == {(tmp_path / "page.html").as_uri()}


def assert_agrees(reading, solution, part="total"):
    """To the error that the manual states."""
    point, value = reading
    largest = np.nanmax(abs(solution.surface))
    np.testing.assert_allclose(value, solution.field(point, part)[0], rtol=1e-3, atol=1e-4 * largest)


def colour_on_the_bar(solution, point, **options):
    scale = Picture(solution, options).frame(DRAG_SAMPLES).scale
    share = scale.shares(scale.numbers(solution.field(point)))
    return matplotlib.colormaps[scale.colour_map](share, bytes=True)[0, :3].astype(int)


def assert_the_slice_is_the_field(page, solution):
    """Returns its samples' points, and a mask of those that have a value."""
    script = """() => {
        const { point, width, height, values } = slicer.shown.grid;
        return range(500).map((i) => (i * 7919) % (width * height))
            .map((n) => [...point(n % width, Math.floor(n / width)), ...triple(values, n)]);
    }"""
    rows = np.array(page.tab.evaluate(script))
    points, drawn = rows[:, : solution.mesh.dim], rows[:, 5] == 1
    exact = solution.field(points)
    assert abs(rows[drawn, 3:5] @ [1, 1j] - exact[drawn]).max() < 0.01 * np.sqrt(np.nanmean(abs(exact) ** 2))
    assert (np.isfinite(exact) & ~drawn).mean() < 0.04  # Those that are next to a wall.
    return points, drawn


def test_the_slice_and_the_frequency_move_and_the_probe_follows_the_field(page, echoes):
    page.open(echoes, normal="y")
    before = page.picture()
    page.do("press", "#offset", "PageUp")
    assert page.text("place").startswith("y = 0.49") and abs(page.picture() - before).mean() > 1
    first = page.click((1.6, 0.5, 1.2))
    assert first[0] == pytest.approx([1.6, 0.5, 1.2], abs=0.05)
    assert_agrees(first, echoes[0])

    page.do("press", "#step", "ArrowRight")
    assert page.text("title") == "200 Hz" and abs(page.reading()[1] - first[1]) > 0.1
    assert_agrees(page.reading(), echoes[1])
    assert assert_the_slice_is_the_field(page, echoes[1])[0][:, 1] == pytest.approx(0.5, abs=0.01)

    page.do("uncheck", "#slice").do("select_option", "#view", "scattered field")
    node = echoes[1].mesh.points[7]
    for point in (0.9 * node, (1 + 1e-5) * node, 1.01 * node, 3000 * node):
        assert_agrees(page.type(point).reading(), echoes[1], "scattered")
    assert "cannot" in page.type(node).text("reading") and "3 numbers" in page.type([1, 2]).text("reading")
    page.tab.mouse.click(*_MIDDLE)
    point, value = page.reading()
    nearest = np.linalg.norm(echoes[1].mesh.points - point, axis=1).argmin()
    node = echoes[1].mesh.points[nearest]
    assert "nearest node" in page.text("reading") and point == pytest.approx(node, abs=1e-3)
    incident = np.exp(2j * np.pi * 200 / 343 * node[0])
    assert value == pytest.approx(echoes[1].surface[nearest] - incident, abs=1e-3)


def test_colours_are_the_bars_and_the_scene_turns_and_plays(page, echoes):
    point = (-1.5, 0, 1.4)
    value = echoes[0].field(point)[0]
    page.open(echoes[0], normal="y", limits=(0.2, 0.3))
    assert page.colour_at(point).min() > 235 and "clipped" in page.text("label")  # White for too loud.
    numbers = {"db": echoes[0].spl(point)[0], "real": value.real, "phase": np.angle(value, deg=True)}
    for quantity, number in numbers.items():
        page.do("select_option", "#quantity", quantity)
        ends = [float(tick.replace("−", "-")) for tick in page.tab.locator("#ticks span").all_inner_texts()]
        name = Picture(echoes[0], {"quantity": quantity, "slice": False}).frame().scale.colour_map
        colour = matplotlib.colormaps[name](np.interp(number, ends[::4], (0, 1)), bytes=True)
        assert page.colour_at(point) == pytest.approx(np.array(colour[:3], int), abs=12)

    before = page.picture()
    page.tab.mouse.move(*_MIDDLE)
    page.tab.mouse.down()
    page.tab.mouse.move(490, 330, steps=3)
    page.tab.mouse.up()
    assert abs(before - page.picture()).mean() > 5
    page.do("check", "#play")
    assert (page.picture() != page.picture()).any()
    page.do("uncheck", "#play")
    for view, unit in (("directivity", "dB"), ("residual", "%")):
        assert unit in page.do("select_option", "#view", view).text("label")


def test_the_page_outlasts_a_new_frequency_a_zoom_a_lost_context_and_back(page, echoes):
    page.open(echoes, normal="y", title="A long title " * 12)
    assert page.text("title").endswith("…, 150 Hz") and page.box("foot")[2] <= page.box("controls")[0]
    first = page.picture()
    page.tab.mouse.click(*_MIDDLE)
    node = page.reading()[0]
    page.do("press", "#step", "ArrowRight")
    nearest = np.linalg.norm(echoes[1].mesh.points - node, axis=1).argmin()
    assert page.reading() == (pytest.approx(node), pytest.approx(echoes[1].surface[nearest], abs=1e-3))

    before = page.picture()
    whole = page.tab.evaluate("camera.metresPerPixel")
    for turns, limit in ((-1e5, 1 / 200), (1e5, 5)):
        page.tab.mouse.wheel(0, turns)
        page.picture()
        assert page.tab.evaluate("camera.metresPerPixel") == pytest.approx(limit * whole)
    assert abs(page.picture() - before).mean() > 5
    assert np.array_equal(page.do("click", "#resetView").picture(), before)

    page.tab.evaluate("""async () => {
        const { gl } = painter, context = gl.getExtension("WEBGL_lose_context");
        const event = (name) =>
            new Promise((done) => gl.canvas.addEventListener(name, () => setTimeout(done)));
        context.loseContext();
        await event("webglcontextlost");
        context.restoreContext();
        await event("webglcontextrestored");
    }""")
    assert np.array_equal(page.picture(), before)
    page.tab.errors[:] = [error for error in page.tab.errors if "CONTEXT_LOST" not in str(error)]

    page.do("select_option", "#normal", "2").tab.goto("about:blank")
    page.do("go_back")
    assert (page.tab.input_value("#step"), page.tab.input_value("#normal")) == ("0", "first")
    assert page.text("frequency") == "150 Hz" and np.array_equal(page.picture(), first)


def test_no_ghost_tints_the_field_in_a_recess(page, pit):
    page.open(pit, normal="y")
    for point in ((0.1, 0, 0.8), (-0.1, 0, 0.95)):  # Behind the ghosts of the wall, and of the baffle too.
        assert page.colour_at(point) == pytest.approx(colour_on_the_bar(pit, point, normal="y"), abs=5)


def test_a_room_opens_upright_and_its_tick_says_whether_the_front_is_gone(page, room):
    page.open(room)
    assert page.text("place") == "z = 2.1 m" and page.tab.evaluate("camera.axes[0][2]") == pytest.approx(0)
    assert page.tab.evaluate("camera.axes[1][2]") > 0.5 and page.tab.is_checked("#cutaway")
    point = (3.2, 2.2, 2.1)
    expected = pytest.approx(colour_on_the_bar(room, point), abs=5)
    assert page.colour_at(point) == expected
    assert page.do("uncheck", "#cutaway").colour_at(point) != expected


def test_a_radiator_is_whole_and_its_compressed_scale_is_the_bars(page, cabinet):
    page.open(cabinet, quantity="real", normal="x")
    assert "compressed" in page.text("label") and "clipped" not in page.text("label")
    point = (0, 0, 0.3)
    expected = colour_on_the_bar(cabinet, point, quantity="real", normal="x")
    assert page.colour_at(point) == pytest.approx(expected, abs=5)
    far_side = -np.sign(page.tab.evaluate("camera.eye[0]"))
    assert page.click((0.06 * far_side, 0.1, 0.12))[0] == pytest.approx(
        [0.06 * far_side, 0.1, 0.12], abs=0.03
    )
    assert "nearest node" in page.text("reading")
    assert "W/m²" in page.do("select_option", "#view", "intensity").text("reading")


def test_arrows_are_drawn_on_the_first_plane_alone(page, cabinet):
    def dark():
        return (page.picture().max(axis=2) < 60).sum()

    page.open(cabinet, arrows="intensity", quantity="real", normal="x")
    with_arrows = dark()
    assert "intensity (full arrow" in page.text("legend")
    page.do("press", "#offset", "PageUp")
    assert dark() < with_arrows / 3 and "only on the first plane" in page.text("legend")


def test_a_half_space_has_nothing_behind_it_but_its_recess(page):
    problem = arrangement("recess", 3)
    solutions = [solution_of("recess", 3), bnm.solve(replace(problem, wavenumber=2.2), accuracy=None)]
    page.open(solutions, normal="y", slice=False)
    assert "infinite plane" in page.text("legend") and page.tab.is_checked("#cutaway")
    page.do("press", "#offset", "PageUp").do("press", "#step", "ArrowRight").do("check", "#slice")
    points, drawn = assert_the_slice_is_the_field(page, solutions[1])
    behind, across = points[:, 2] < LEVEL, points[0, 1]
    assert across > 0.3 and 0 < drawn[behind].mean() < 0.5
    for x, z in ((0.1, -0.8), (1.5, 0.6)):
        assert np.isfinite(page.click((x, across, z))[1])
        assert_agrees(page.reading(), solutions[1])
    assert np.isnan(page.type((1.8, across, -0.9)).reading()[1])
    assert_agrees(page.type((1.8, across, LEVEL)).reading(), solutions[1])


def test_a_2d_sweep_in_a_lossy_fluid(page):
    ring = bnm.shapes.circle(size=0.15)
    source, fluid = bnm.PointSource((-1.6, 0.4)), bnm.Fluid(250, 2.0, attenuation=0.5)
    solutions = [
        bnm.solve(bnm.Helmholtz(ring, f, incident=source, boundary=fluid), accuracy=None) for f in (60, 300)
    ]
    page.open(solutions, frequency=300)
    assert page.tab.is_hidden("#offset") and len(np.unique(page.picture().reshape(-1, 3), axis=0)) > 200
    assert_the_slice_is_the_field(page, solutions[1])
    for point in ((2, -1), (0.3, 0.2)):
        assert page.click(point)[0] == pytest.approx(point, abs=0.03)
        assert_agrees(page.reading(), solutions[1])
    assert_agrees(page.do("press", "#step", "ArrowLeft").reading(), solutions[0])
    assert "at a source" in page.type(source.position).text("reading")


def test_a_potential_between_two_circles(page, ring):
    page.open(ring)
    point, value = page.click((1.2, 0.9))
    assert value == pytest.approx(np.log2(np.linalg.norm(point)), abs=0.003)
    assert_agrees((point, value), ring)
    assert np.isnan(page.click((0.2, 0.1))[1])
    solid, beyond = page.colour_at((-0.3, -0.3)), page.colour_at((1.5, -1.5))
    assert solid.max() < 220 < beyond.min()


@pytest.mark.parametrize(("name", "dim"), [*((name, 2) for name in NAMES), ("two-sided", 3)])
def test_the_probe_agrees_in_every_arrangement_of_regions(page, name, dim):
    solution = solution_of(name, dim)
    page.open(solution, slice=False, part=(part := "scattered" if name == "nested" else "total"))
    for point in probes(dim):
        assert_agrees(page.type(point).reading(), solution, part)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.long)])
def test_the_page_sums_arrays_pistons_and_bowls(page, dim):
    random = np.random.default_rng(0)
    along, across = np.eye(dim)[[0, -1]]
    sources = [
        bnm.PointSource(random.uniform(-0.2, 0.2, (500, dim)) + 1.6 * along, 0.1 * random.normal(size=500)),
        bnm.PistonSource(-1.6 * along, along, 0.4),
        bnm.BowlSource(1.7 * across, -across, 0.5, 0.9, 1j),
    ]
    body = bnm.shapes.circle(size=0.3) if dim == 2 else bnm.shapes.sphere(size=0.5)
    solution = bnm.solve(bnm.Helmholtz(body, 100, incident=sources), accuracy=None)
    page.open(solution, **({"normal": "y"} if dim == 3 else {}))
    assert "500 point sources" in page.text("legend") and "piston, focused bowl" in page.text("legend")
    assert_the_slice_is_the_field(page, solution)
    for point in (-1.55 * along + 0.1 * across, 1.5 * across, 1.6 * along):
        assert_agrees(page.type(point).reading(), solution)


def test_a_source_that_is_a_function_gets_a_fixed_slice(page):
    wave = bnm.PlaneWave((1, 0))
    function = bnm.IncidentField(wave.field, wave.gradient)
    solution = bnm.solve(bnm.Helmholtz(bnm.shapes.circle(size=0.2), 100, incident=function), accuracy=None)
    point, value = page.open(solution).click((1.5, 1.5))
    assert "slice is fixed" in page.text("warning") and page.tab.is_hidden("#point")
    assert value == pytest.approx(solution.field(point)[0], abs=0.003)


def test_the_slider_marks_what_cannot_be_trusted(page):
    problem, store = (
        bnm.Helmholtz(bnm.shapes.circle(size=0.2), 50, incident=bnm.PlaneWave((1, 0))),
        MemoryResults(),
    )
    for frequency in (50, 100, 5500):
        store.put(
            frequency,
            replace(
                bnm.solve(replace(problem, frequency=frequency), accuracy=None), converged=frequency != 100
            ),
            [],
        )
    page.open(Sweep([5500, 50, 100, 200], {200: MARKUP[0]}, store), slice=False, frequency=50)
    marks = page.tab.locator(".stops span")
    titles = ["200 Hz: FAILED", "100 Hz: NOT CONVERGED", "5,500 Hz: mesh too coarse"]
    assert [mark.get_attribute("title") for mark in marks.all()] == titles
    assert np.argsort([mark.bounding_box()["x"] for mark in marks.all()]).tolist() == [1, 0, 2]
    assert page.text("frequency") == "50 Hz" and "1 of 4 FAILED" in page.text("faults")
    page.type((2, 0))
    slider = page.box("step")
    assert page.do("press", "#step", "ArrowRight").text("frequency") == "100 Hz, NOT CONVERGED"
    assert page.box("step") == slider  # Its label is too long for one line.
    assert page.do("press", "#step", "ArrowRight").text("caption") == MARKUP[0]
    assert "FAILED" in page.text("warning") and page.text("reading") == "" and page.picture().min() == 255
    assert "mesh too coarse" in page.do("press", "#step", "ArrowRight").text("words")
    assert_agrees(page.reading(), store.get(5500))


@pytest.mark.parametrize("name", MARKUP)
def test_names_that_hold_markup_stay_text(page, ball, name):
    page.open(bnm.Mesh(ball.points, ball.cells, {name: np.arange(len(ball.cells))}), title=name)
    page.tab.mouse.click(*_MIDDLE)
    assert page.tab.title() == page.text("title") == page.text("legend") == name
    assert page.text("reading").startswith(name)

    ring = bnm.shapes.circle(size=0.4)
    ring = bnm.Mesh(ring.points, ring.cells, {name[:19]: np.arange(len(ring.cells))})
    page.open(
        bnm.solve(bnm.Helmholtz(ring, 50, boundary=bnm.Velocity(1)), accuracy=None), title=name, slice=False
    )
    assert page.text("title") == f"{name}, 50 Hz" and name[:19] in page.text("legend")
    assert page.tab.locator("img").count() == 0 and page.tab.locator("script").count() == 2


def test_a_chart_or_too_much_for_a_browser_is_refused(echoes, tmp_path, monkeypatch):
    with pytest.raises(bnm.BnmError, match="is a chart"):
        bnm.save_plot(echoes, tmp_path / "a.html", view="map")
    monkeypatch.setattr(page_module, "_LONGEST_TEXT", 1000)
    with pytest.raises(bnm.BnmError, match="cannot open"):
        bnm.save_plot(echoes, tmp_path / "a.html", slice=False)
    assert not list(tmp_path.iterdir())
