"""Draw the manual's pictures of the loudspeaker and the barrier: python docs/make_images.py"""

from pathlib import Path

from PIL import Image

import bnm_bempp as bnm

IMAGES = Path(__file__).parent / "images"
SPEAKER = IMAGES.parents[1] / "meshes" / "loudspeaker.step"


def shrink(name, width):
    image = Image.open(IMAGES / name).convert("RGB")
    image.thumbnail((width, width))
    image.save(IMAGES / name, optimize=True)


def draw(subject, name, width, **options):
    bnm.save_plot(subject, IMAGES / name, overwrite=True, **options)
    shrink(name, width)


def driven(size):
    return bnm.Helmholtz(bnm.load_mesh(SPEAKER, size=size), 2000, boundary={"woofer": bnm.Velocity(0.01)})


solution, coarse = bnm.solve(driven(0.012)), driven(0.025)
draw(solution, "loudspeaker.png", 900, quantity="real", title="Loudspeaker")
draw(coarse.mesh, "patches.png", 700, title=SPEAKER.name)
draw(
    bnm.sweep(coarse, [125, 250, 500, 1000, 2000], progress=False),
    "response.png",
    640,
    points=[(0, 0, 1), (0, 0, -1)],
)

wall = bnm.shapes.box((0.2, 4, 2), size=0.25, center=(0, 0, 1))
road = bnm.Helmholtz(wall, 170, incident=bnm.PointSource((-3, 0, 0.5)), half_space=bnm.HalfSpace("z"))
draw(bnm.solve(road), "barrier.png", 900, quantity="db", points=[(3, 0, 1.5), (6, 0, 1.5)], title="Barrier")

plotter = solution.plot(show=False, controls=True, quantity="db", title="Loudspeaker")
plotter.show(interactive=False, auto_close=False)
plotter.iren.interactor.SetEventPosition(800, 560)
for event in ("LeftButtonPressEvent", "LeftButtonReleaseEvent"):
    plotter.iren.interactor.InvokeEvent(event)
plotter.screenshot(IMAGES / "window.png")
shrink("window.png", 1000)
