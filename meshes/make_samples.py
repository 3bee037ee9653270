"""Make the sample files in this folder: python meshes/make_samples.py [FOLDER]"""

import re
import sys
from pathlib import Path

import gmsh
import meshio
import numpy as np

import bnm_bempp as bnm

occ = gmsh.model.occ


def save_step(path, names):
    """Write the model, with `names` on its faces as a CAD program would put them there."""
    occ.synchronize()
    gmsh.write(str(path))
    text = path.read_text()
    # Faces are written in the order in which they are read back.
    gmsh.clear()
    occ.importShapes(str(path))
    occ.synchronize()
    faces = iter(tag for _, tag in gmsh.model.getEntities(2))
    text = re.sub(r"ADVANCED_FACE\(''", lambda _: f"ADVANCED_FACE('{names(next(faces))}'", text)
    text = re.sub(r"\d{4}-\d\d-\d\dT[\d:]+", "2000-01-01T00:00:00", text)
    path.write_text(re.sub(r"Open CASCADE STEP translator [\d. ]+", path.stem, text))
    gmsh.clear()


def loudspeaker(path):
    """A cabinet of 180 x 300 x 220 mm, with its baffle in z = 0 and facing +z: a cone and a dome."""
    cabinet = occ.addBox(-90, -150, -220, 180, 300, 220)
    occ.synchronize()
    upright = gmsh.model.getEntities(1)
    upright = [tag for _, tag in upright if np.allclose(np.abs(occ.getCenterOfMass(1, tag)), (90, 0, 0))]
    rounded = occ.fillet([cabinet], upright, [15])
    hollowed, _ = occ.cut(rounded, [(3, occ.addCone(0, -55, -25, 0, 0, 25, 20, 60))])
    occ.fuse(hollowed, [(3, occ.addSphere(0, 85, -12, 20, angle1=0))])

    def name(face):
        x, y, _ = occ.getCenterOfMass(2, face)
        low, high = np.reshape(occ.getBoundingBox(2, face), (2, 3))
        if high[0] - low[0] < 150 and abs(x) < 1 and abs(y) > 50:
            return "woofer" if y < 0 else "tweeter"
        return "cabinet"

    save_step(path, name)


def filleted_block(path):
    """A block of 100 x 60 x 40 mm with every edge rounded to 12 mm: smooth, for curved elements."""
    block = occ.addBox(-50, -30, -20, 100, 60, 40)
    occ.synchronize()
    occ.fillet([block], [tag for _, tag in gmsh.model.getEntities(1)], [12])
    save_step(path, lambda face: "")


def plate_with_hole(path):
    """A 2D boundary in metres: a rectangle of 2 x 1 with a round hole, in segments of order 2."""
    occ.cut([(2, occ.addRectangle(-1, -0.5, 0, 2, 1))], [(2, occ.addDisk(0.3, 0, 0, 0.25, 0.25))])
    occ.synchronize()
    curves = [tag for _, tag in gmsh.model.getEntities(1)]
    hole = [tag for tag in curves if gmsh.model.getType(1, tag) != "Line"]
    gmsh.model.addPhysicalGroup(1, [tag for tag in curves if tag not in hole], name="outer")
    gmsh.model.addPhysicalGroup(1, hole, name="hole")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.1)
    gmsh.model.mesh.generate(1)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.clear()


def flawed_scan(path):
    """A pebble in millimetres, with a scan's flaws: turned triangles, a hole and a speck beside it."""
    pebble = bnm.shapes.ellipsoid((50, 35, 25), size=8)
    cells = pebble.cells[(pebble.cells != pebble.points[:, 2].argmax()).all(axis=1)]
    cells[::9] = cells[::9, ::-1]
    speck = np.vstack([np.zeros(3), np.eye(3)]) + (60, 0, 0)
    faces = len(pebble.points) + np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    mesh = meshio.Mesh(np.vstack([pebble.points, speck]), [("triangle", np.vstack([cells, faces]))])
    meshio.stl.write(path, mesh, binary=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    gmsh.initialize([], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    loudspeaker(folder / "loudspeaker.step")
    filleted_block(folder / "filleted_block.step")
    plate_with_hole(folder / "plate_with_hole.msh")
    gmsh.finalize()
    flawed_scan(folder / "flawed_scan.stl")
