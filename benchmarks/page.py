"""The offline page of the sample loudspeaker at 40 frequencies: python benchmarks/page.py [--out FILE]

It prints the page's size, and how soon headless Chromium shows a moved slice. The peer is `Solution.field`.
"""

import argparse
import shutil
import tempfile
import time
from importlib import resources
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import bnm_bempp as bnm

DRAFTED = "async () => { while (!slicer.shown.isDraft) await new Promise((go) => setTimeout(go, 10)); }"
SAMPLES = """() => {
    const { point, width, height } = slicer.shown.grid;
    return range(width * height).map((n) => point(n % width, Math.floor(n / width)));
}"""


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def time_the_slice(path, solution):
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.set_default_timeout(300_000)

        def finish():
            tab.wait_for_selector("body[aria-busy=false]", state="attached")

        print(f"It opens in {seconds(lambda: (tab.goto(path.resolve().as_uri()), finish())):.1f} s")
        draft = seconds(lambda: (tab.press("#offset", "PageUp"), tab.evaluate(DRAFTED)))
        fine, points = draft + seconds(finish), np.array(tab.evaluate(SAMPLES))
    peer = seconds(lambda: solution.field(points))
    print(f"A moved slice: {draft:.1f} s for its draft, {fine:.1f} s for {len(points):,} samples")
    print(f"That is {fine / peer:.1f} times as long as `field` takes for them")


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, help="keep the page")
parser.add_argument("--size", type=float, default=0.012, help="of the triangles, in metres")
given = parser.parse_args()
mesh = bnm.load_mesh(resources.files("bnm_bempp") / "samples" / "loudspeaker.step", size=given.size)
problem = bnm.Helmholtz(mesh, 1000, boundary={"woofer": bnm.Velocity(0.01)})
solutions = bnm.sweep(problem, np.linspace(100, 4000, 40), progress=False, accuracy=None)
with tempfile.TemporaryDirectory() as folder:
    page = given.out or Path(folder, "page.html")
    written = seconds(lambda: bnm.save_plot(solutions, page, frequency=4000, overwrite=True))
    print(f"{len(mesh.cells):,} triangles: {page.stat().st_size / 1e6:.1f} MB, written in {written:.0f} s")
    time_the_slice(page, solutions[-1])
