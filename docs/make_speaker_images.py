"""Draw the pictures of loudspeakers.md: python docs/make_speaker_images.py FOLDER

FOLDER is that of `bnm speaker meshes/loudspeaker.step meshes/loudspeaker.toml --out FOLDER`.
"""

import sys
from contextlib import suppress
from pathlib import Path

from PIL import Image

from bnm_bempp.cli.main import main

IMAGES = Path(__file__).parent / "images"
MODEL = IMAGES.parents[1] / "meshes" / "loudspeaker.step"


def shrink(source, name, width):
    image = Image.open(source).convert("RGB")
    image.thumbnail((width, width))
    # The default method would spend the palette on the commonest colours, and leave steps in a colour bar.
    image = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(IMAGES / f"speaker-{name}.png", optimize=True)


for name in ("response", "spinorama", "map_vertical", "balloon"):
    shrink(Path(sys.argv[1]) / f"{name}.png", name, 720)

faces = IMAGES / "speaker-faces.png"
with suppress(SystemExit):
    main(["check", str(MODEL), "--number-faces", "--picture", str(faces), "--overwrite"])
shrink(faces, "faces", 1100)
