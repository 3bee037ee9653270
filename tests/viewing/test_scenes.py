"""A picture shows the scene that was modelled, in its frame and in its pixels."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

import bnm_bempp as bnm
from bnm_bempp.cli.view import command
from bnm_bempp.mesh.geometry.measures import area_vectors, lengths, unit
from bnm_bempp.viewing.frames.frame import BODY_COLOUR, FLOOR_COLOUR, FLOOR_COLOURS, Variable, scale_of
from bnm_bempp.viewing.frames.landmarks import MICROPHONE_COLOUR, SOURCE_COLOUR
from bnm_bempp.viewing.frames.slicing import DRAG_SAMPLES
from bnm_bempp.viewing.picture import Picture
from bnm_bempp.viewing.window.renderer import window_kind
from bnm_bempp.viewing.window.scene import Scene, new_plotter, shots

SOURCE, MICROPHONES = (-1, 0, 0.3), [(1, 0, 0.4), (4, 0, 0.4), (500, 0, 1)]


def frame_of(subject, **options):
    return Picture(subject, options).frame(DRAG_SAMPLES)


def area(sheet):
    points = np.pad(sheet.points, ((0, 0), (0, 3 - sheet.points.shape[1])))
    return lengths(area_vectors(points, sheet.cells)).sum()


def meanings(frame):
    return [meaning for _, meaning in frame.legend]


def count(image, colour):
    return (abs(image[..., :3].astype(int) - list(bytes.fromhex(colour[1:]))).max(axis=2) < 4).sum()


@pytest.fixture(scope="module")
def shot():
    """The middle of a frame's picture, clear of its legend and its bar."""
    window_kind()  # Without a renderer it raises, where VTK would end the process.
    return lambda frame: shots([frame], (800, 600), [0])[0][190:520]


@pytest.fixture(scope="module")
def colours_at():
    """The colours of a frame's picture where it shows some points."""
    window_kind()
    plotter = new_plotter((800, 600), off_screen=True)
    scene = Scene(plotter)

    def read(frame, points):
        scene.draw(frame)
        scene.aim()
        plotter.render()
        x, y = scene.pixels(np.array(points, float)).astype(int).T
        return plotter.screenshot(return_img=True)[599 - y, x].astype(int)

    yield read
    plotter.close()


def on_the_bar(frame, values):
    scale = frame.scale
    return matplotlib.colormaps[scale.colour_map](scale.shares(scale.numbers(values)), bytes=True)[:, :3]


@pytest.fixture(scope="module")
def barrier():
    wall = bnm.shapes.box((0.2, 1, 0.8), 0.2, center=(0, 0, 0.4))
    return bnm.solve(
        bnm.Helmholtz(wall, 200, incident=bnm.PointSource(SOURCE), half_space=bnm.HalfSpace("z")),
        accuracy=None,
    )


@pytest.fixture(scope="module")
def fish():
    parts = bnm.merge(bnm.shapes.box(size=0.34), bnm.shapes.box((0.5,) * 3, 0.25), names=["flesh", "bladder"])
    tissues = {"flesh": bnm.Fluid(400, 2), "bladder": bnm.Soft()}
    return bnm.solve(
        bnm.Helmholtz(parts, 100, boundary=tissues, incident=bnm.PlaneWave((1, 0, 0))), accuracy=None
    )


def test_a_floor_is_a_plane_with_nothing_behind_it(barrier, shot):
    frame = frame_of(barrier)
    assert (frame.floors[0].points[:, 2] == 0).all() and frame.cutaway is None
    assert min(sheet.points[:, 2].min() for sheet in frame.sheets.values()) > -1e-12
    assert frame.pose.up.tolist() == [0, 0, 1] and frame.pose.eye[2] > 0
    assert count(shot(frame), FLOOR_COLOUR) > 10_000 and "rigid infinite plane z=0" in meanings(frame)


def test_a_recess_is_open_in_its_baffle_and_holds_the_only_field_behind_it(pit):
    frame = frame_of(pit, normal="y")
    width, depth, _ = np.ptp(frame.floors[0].points, axis=0)
    assert width * depth - area(frame.floors[0]) == pytest.approx(0.4**2)
    cut = frame.slice
    behind = cut._replace(cells=cut.cells[cut.points[cut.cells, 2].mean(axis=1) < 1])
    assert area(behind) == pytest.approx(0.4 * 0.5)
    assert area(cut) - area(behind) == pytest.approx(width * (cut.points[:, 2].max() - 1))
    assert frame.cutaway.floor and not len(frame.cap.cells) and "driven face: zmin" in meanings(frame)


def test_no_ghost_tints_the_field_in_a_recess(pit, colours_at):
    frame = frame_of(pit, normal="y")
    points = [(0.1, 0, 0.8), (-0.1, 0, 0.95)]  # Behind the ghosts of the wall, and of the baffle too.
    assert colours_at(frame, points) == pytest.approx(on_the_bar(frame, pit.field(points)), abs=5)


@pytest.mark.parametrize("quantity", ["real", "db", "magnitude"])
def test_a_driver_is_not_clipped_and_its_cabinet_is_whole(cabinet, colours_at, quantity):
    frame = frame_of(cabinet, quantity=quantity, normal="x")
    assert not frame.scale.above and (quantity == "db" or frame.scale.knee)
    ahead = [(0, 0, 0.3), (0, 0.2, 0.25)]
    behind_the_slice = (-0.06 * np.sign(frame.pose.eye[0]), 0.1, 0.12)
    *in_front, far_side = colours_at(frame, [*ahead, behind_the_slice])
    assert np.array(in_front) == pytest.approx(on_the_bar(frame, cabinet.field(ahead)), abs=6)
    without_slice = replace(frame, slice=frame.slice._replace(values=frame.slice.values * 0))
    assert np.array_equal(colours_at(without_slice, [behind_the_slice])[0], far_side)


@given(st.floats(1e-6, 1e6), st.floats(8, 60), st.sampled_from(["real", "magnitude"]))
def test_the_ticks_of_a_compressed_bar_stand_at_their_numbers(size, factor, quantity):
    field = size * np.linspace(0.1, 1, 100) + 0j
    scale = scale_of(Variable("p", "Pa"), quantity, np.append(field, size * factor), field, is_bounded=True)
    ticks = np.array([float(tick.replace("−", "-")) for tick in scale.ticks])
    assert scale.knee and ticks[-1] >= 0.9999 * size * factor and not scale.within((0, 1)).knee
    assert scale.shares(ticks) == pytest.approx(np.linspace(0, 1, 5), abs=0.015)


@pytest.mark.parametrize("source", [(2.2, 1.7, 2.1), (0.3, 3.6, 0.4), None])
def test_a_room_stands_upright_with_a_slice_along_its_walls(room, source):
    drive = {"incident": bnm.PointSource(source)} if source else {"boundary": {"zmax": bnm.Velocity(1)}}
    frame = frame_of(bnm.solve(bnm.Helmholtz(room.mesh, 25, side="interior", **drive), accuracy=None))
    assert frame.pose.up.tolist() == [0, 0, 1] and frame.pose.eye[2] > 0
    assert np.ptp(frame.slice.points, axis=0)[2 if source else 1] < 1e-9
    assert source is None or frame.slice.points[0, 2] == pytest.approx(source[2])


def test_a_corner_has_three_planes_and_is_seen_from_its_open_side(shot):
    ball = bnm.shapes.sphere(0.1, 0.08).moved((0.2, 0.25, 0.15))
    corner = [bnm.HalfSpace(axis) for axis in "xyz"]
    solution = bnm.solve(bnm.Helmholtz(ball, 200, boundary=bnm.Velocity(1), half_space=corner), accuracy=None)
    frame = frame_of(solution)
    assert min(sheet.points.min() for sheet in (frame.slice, *frame.floors)) > -1e-12
    assert (frame.pose.eye > 0).all() and frame.pose.up.tolist() == [0, 0, 1]
    assert sum("infinite plane" in meaning for meaning in meanings(frame)) == 3
    image = shot(frame)
    assert min(count(image, colour) for colour in FLOOR_COLOURS) > 500


def test_the_intensity_on_a_surface_is_that_of_its_driver(cabinet):
    body = frame_of(cabinet, view="intensity").body
    areas = lengths(area_vectors(body.points, body.cells))
    assert areas @ body.values[body.cells].mean(axis=1) == pytest.approx(cabinet.radiated_power(), rel=0.1)
    assert abs(body.values[body.points[:, 2] < 0.1]).max() < 1e-6 * body.values.max()


@pytest.mark.parametrize("axis", "xy")
def test_a_2d_recess_breaks_the_line_of_its_baffle(axis):
    corners = np.array([(-0.5, 0), (-0.5, -1), (0.5, -1), (0.5, 0)])[:, :: 1 if axis == "y" else -1]
    mesh = bnm.shapes.polygon(corners, size=0.1, closed=False)
    solution = bnm.solve(
        bnm.Helmholtz(mesh, 100, boundary=bnm.Velocity(1), half_space=bnm.HalfSpace(axis)), accuracy=None
    )
    (floor,) = frame_of(solution).floors
    along = floor.points[floor.cells][..., int(axis == "x")]
    assert along.tolist() == [[-1.25, -0.5], [0.5, 1.25]]
    axes = solution.plot(Figure().add_subplot())
    assert f"rigid infinite plane {axis}=0" in [text.get_text() for text in axes.get_legend().get_texts()]


def test_sources_and_microphones_are_told_apart(barrier, shot):
    frame = frame_of(barrier, points=MICROPHONES)
    marked = [(mark.symbol, mark.text, *map(tuple, mark.points)) for mark in frame.marks]
    assert marked == [("★", "", SOURCE), ("▼", "1", MICROPHONES[0]), ("▼", "2", MICROPHONES[1])]
    assert "3 microphones, 1 outside the picture" in meanings(frame) and frame.slice.points[:, 0].max() > 4
    image = shot(frame)
    assert count(image, SOURCE_COLOUR) > 20 and count(image, MICROPHONE_COLOUR) > 100


def test_nested_bodies_are_cut_away_and_named(fish, shot):
    frame = frame_of(fish, normal="y")
    assert area(frame.cap) == pytest.approx(0.5**2) and frame.cutaway.normal @ frame.pose.eye > 0
    colours = {meaning: colour for colour, meaning in frame.legend}
    for meaning, side in (("fluid of 400 m/s, 2 kg/m³: flesh", 1), ("soft wall: bladder", 0.5)):
        (line,) = (line.segments for line in frame.outlines if line.colour == colours[meaning])
        assert lengths(line[:, 1] - line[:, 0]).sum() == pytest.approx(4 * side)

    def greys(image):
        return ((np.ptp(image, axis=2) < 14) & (abs(image[..., 0] - 190.0) < 30)).sum()

    turned = replace(frame, pose=frame.pose._replace(eye=frame.pose.eye * [1, -1, 1]))
    closed = frame_of(fish, normal="y", cutaway=False)
    assert min(greys(shot(frame)), greys(shot(turned))) > greys(shot(closed)) + 2000
    assert closed.cutaway is None and BODY_COLOUR not in dict(closed.legend)


def test_a_cutaway_is_the_default_only_when_the_field_is_inside(echoes):
    cup = bnm.solve(
        bnm.Laplace(bnm.shapes.cup(0.5, 1.0, 0.1, size=0.3), side="exterior", boundary=bnm.Dirichlet(1)),
        accuracy=None,
    )
    room = bnm.solve(bnm.Laplace(bnm.shapes.box(size=0.5), boundary=bnm.Dirichlet(2)), accuracy=None)
    assert (
        frame_of(cup).cutaway
        and not frame_of(echoes[0]).cutaway
        and frame_of(echoes[0], cutaway=True).cutaway
    )
    assert (frame_of(room).style, frame_of(room, cutaway=False).style) == ("open", "solid")
    with pytest.raises(bnm.BnmError, match="True or False"):
        frame_of(room, cutaway="x")


def test_the_command_has_a_flag_for_the_cutaway(fish, tmp_path):
    fish.save(tmp_path / "fish.npz")
    flags = [str(tmp_path / "fish.npz"), "--no-slice", "--no-cutaway", "--out", str(tmp_path / "a.png")]
    assert CliRunner().invoke(command, flags).exit_code == 0
    legend = np.array(Image.open(tmp_path / "a.png").convert("RGB"))[70:200, :40]
    assert (legend == 255).all()  # Opened, it would name the lines of its section.


@pytest.mark.parametrize(
    "condition", [bnm.Screen(bnm.Rigid()), bnm.Screen(bnm.Impedance(400), back=bnm.Rigid())]
)
@pytest.mark.parametrize(("room", "symmetry"), [(False, ""), (True, ""), (False, "x")])
@pytest.mark.filterwarnings("ignore:The sources are not symmetric")
def test_each_side_of_a_screen_has_its_own_field(condition, room, symmetry):
    mesh = bnm.shapes.polygon([(0 if symmetry else -1, 0.2), (0.5, 0.2), (1, 0.5)], size=0.1, closed=False)
    mesh = bnm.merge(mesh, *[bnm.shapes.circle(3, 0.6)] * room, names=["screen", "room"][: 1 + room])
    setting = {"side": "interior" if room else "exterior", "symmetry": symmetry}
    source = bnm.PointSource((0.3, -1))
    solution = bnm.solve(
        bnm.Helmholtz(mesh, 150, boundary={"screen": condition}, incident=source, **setting), accuracy=None
    )
    body = frame_of(solution, slice=False).body
    middles = body.points[body.cells].mean(axis=1)
    own = lengths(middles) < 1
    beside = middles + 1e-3 * unit(area_vectors(body.points, body.cells))
    drawn, expected = body.values[body.cells].mean(axis=1)[own], solution.field(beside[own])
    assert abs(drawn - expected).max() < 0.03 * abs(expected).max()
    assert (beside[own, 1] > 0.2).mean() > 0.4 and (beside[own, 1] < 0.2).mean() > 0.2


def test_a_screen_shows_the_side_that_faces_the_camera(shot):
    moving = bnm.Screen(bnm.Velocity(1), back=bnm.Rigid())
    frame = frame_of(
        bnm.solve(bnm.Helmholtz(bnm.shapes.disc(0.5, 0.15), 300, boundary=moving), accuracy=None), slice=False
    )
    front, back = (
        shot(replace(frame, pose=frame.pose._replace(eye=np.array([0, 0, z]))))[100:130, 410:450].mean(
            axis=(0, 1)
        )
        for z in (1.0, -1.0)
    )
    assert front[1] > 200 and back[1] < 120  # Loud is yellow, and quiet is blue.


def test_only_a_wall_with_an_impedance_is_named_so():
    step = bnm.Velocity(lambda points, normals: 1.0 * (points[:, 0] > 0.9))  # Its flux spills over.
    mesh = bnm.merge(bnm.shapes.circle(1, 0.1), bnm.shapes.circle(1, 0.1).moved((0, 3)), names=["a", "b"])
    solution = bnm.solve(
        bnm.Helmholtz(mesh, 100, boundary={"a": step, "b": bnm.Impedance(800)}), accuracy=None
    )
    assert meanings(frame_of(solution)) == ["driven face", "wall with an impedance: b", "rigid wall"]


@pytest.mark.parametrize("quantity", ["db", "magnitude", "real"])
def test_a_source_on_the_body_leaves_the_rest_its_colours(ball, quantity):
    source = bnm.PointSource(1.002 * ball.points[0])
    frame = frame_of(
        bnm.solve(bnm.Helmholtz(ball, 100, incident=source), tol=0.05, accuracy=None), quantity=quantity
    )
    (low, high), numbers = frame.scale.limits, frame.scale.numbers(frame.slice.values)
    assert np.percentile(frame.scale.numbers(abs(frame.slice.values)), 90) > high - 0.85 * min(
        high, high - low
    )
    assert ((low < numbers) & (numbers < high)).mean() > 0.9
    assert frame.scale.above and "clipped" in frame.scale.label


@given(st.floats(1e-6, 1e6), st.floats(30, 1e9), st.integers(1, 100), st.sampled_from(["db", "magnitude"]))
def test_no_hot_spot_moves_the_bar_far_from_the_field(size, factor, hot, quantity):
    field = size * np.linspace(0.1, 1, 1000) + 0j
    values = np.append(field, np.full(hot, size * factor))
    scale = scale_of(Variable("p", "Pa"), quantity, values, values).marking(values)
    assert scale.limits[0] < scale.numbers(field[200]) and scale.numbers(field[950]) < scale.limits[1]
    assert scale.above and scale.limits[1] < scale.numbers(15 * field[-1])


def test_what_is_clipped_has_its_own_colour_and_an_arrowhead(echoes, ring, shot):
    whole, tight = frame_of(echoes[0]), frame_of(echoes[0], limits=(0.8, 1.1))
    assert not (whole.scale.below or whole.scale.above)
    plain, clipped = shot(whole), shot(tight)
    for colour in (tight.scale.below, tight.scale.above):
        assert count(plain, colour) < 50 and count(clipped, colour) > 1000
    for limits, ends in (((-1, 2), "neither"), ((-1, 0.5), "max"), ((0.2, 0.5), "both")):
        figure = ring.plot(Figure().add_subplot(), limits=limits).figure
        assert figure.axes[1]._colorbar.extend == ends


@pytest.mark.filterwarnings("ignore:1 of 3 frequencies failed")
def test_a_scene_and_its_convergence_say_what_cannot_be_trusted():
    band = bnm.sweep(
        bnm.Helmholtz(bnm.shapes.circle(1, 0.2, 1), 100, boundary=bnm.Velocity(1)),
        [100, 400, 1e6],
        progress=False,
        accuracy=None,
    )
    for frequency, words in ((100, []), (400, ["too coarse"]), (1e6, ["too coarse", "FAILED"])):
        for view in ("field", "convergence", "polar"):
            axes = Figure().add_subplot(projection="polar" if view == "polar" else None)
            title = bnm.plot(band, axes, view=view, frequency=frequency).get_title()
            assert [word for word in ("too coarse", "FAILED") if word in title] == words
