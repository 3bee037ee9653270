import re
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import psutil
import pytest
from mesh.bodies import SAMPLES, area, kinds, volume

import bnm_bempp as bnm
from bnm_bempp.mesh.cad.make import make
from bnm_bempp.mesh.geometry.measures import side_lengths
from bnm_bempp.mesh.geometry.topology import parts
from bnm_bempp.mesh.mesh import recipe_of

SPEAKER, BLOCK = SAMPLES / "loudspeaker.step", SAMPLES / "filleted_block.step"


def saved(gmsh, path):
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    return path


def test_the_loudspeaker_has_its_drivers():
    mesh = bnm.load_mesh(SPEAKER, size=0.05, order=3)
    assert not mesh.faults and set(mesh.patches) == {"cabinet", "woofer", "tweeter"}
    cone = np.pi * (0.02**2 + 0.08 * np.hypot(0.04, 0.025))
    assert area(mesh, "woofer") == pytest.approx(cone, rel=1e-3)
    assert area(mesh, "tweeter") == pytest.approx(2 * np.pi * 0.02 * 0.008, rel=1e-3)


def test_the_script_makes_the_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make_samples.py", str(tmp_path)])
    runpy.run_path(str(SAMPLES / "make_samples.py"), run_name="__main__")
    assert {path.name for path in tmp_path.iterdir()} <= {path.name for path in SAMPLES.iterdir()}
    new, kept = (bnm.load_mesh(path, size=0.05, order=3) for path in (tmp_path / SPEAKER.name, SPEAKER))
    assert [area(new, name) for name in kept.patches] == pytest.approx(
        [area(kept, n) for n in kept.patches], 1e-3
    )


def test_the_volume_of_a_filleted_part_converges_with_the_order():
    a, b, c, r = 0.076, 0.036, 0.016, 0.012
    exact = a * b * c + 2 * r * (a * b + b * c + a * c) + np.pi * r * r * (a + b + c) + 4 / 3 * np.pi * r**3
    recipe = recipe_of(bnm.load_mesh(BLOCK, size=0.03, order=2))
    errors = [abs(volume(make(replace(recipe, order=order))) / exact - 1) for order in (1, 2, 4)]
    assert errors[0] > 30 * errors[1] > 900 * errors[2]


@pytest.mark.parametrize(("suffix", "metres"), [(".STEP", 1e-3), (".igs", 1e-3), (".brep", 1.0)])
def test_each_format_comes_in_its_unit(gmsh, tmp_path, suffix, metres):
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    path = saved(gmsh, tmp_path / f"part{suffix.lower()}").rename(tmp_path / f"pièce $1{suffix}")
    mesh = bnm.load_mesh(path, size=0.5 * metres)
    assert not mesh.faults and volume(mesh) == pytest.approx(6 * metres**3)
    assert np.median(side_lengths(mesh.points, mesh.cells)) == pytest.approx(0.5 * metres, rel=0.2)


def test_the_declared_unit_holds_unless_overruled(gmsh, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    path = saved(gmsh, tmp_path / "cube.step")
    text = path.read_text()
    metric = re.search(r"\( LENGTH_UNIT\(\) NAMED_UNIT\(\*\) SI_UNIT\(.MILLI.,.METRE.\) \);", text)[0]
    inch = (
        "(CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003));\n"
        f"#9001=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);\n#9002={metric}\n"
        "#9003=DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);"
    )
    path.write_text(text.replace(metric, inch), "utf-8-sig")
    assert volume(bnm.load_mesh(path)) == pytest.approx(0.0254**3)
    with pytest.warns(bnm.BnmWarning, match="declares a unit of 0.0254 m"):
        assert volume(bnm.load_mesh(path, unit="cm")) == pytest.approx(1e-6)
    path.write_text(text.replace(metric, "NAMED_UNIT(*);"))
    with pytest.raises(bnm.BnmError, match="declares no unit"):
        bnm.load_mesh(path)


def test_solids_are_fused_and_keep_their_names(gmsh, tmp_path):
    for box in [(0, 0, 0, 4, 4, 4), (4, 1, 1, 1, 1, 1), (-1, 1, 1, 2, 2, 2), (9, 0, 0, 2, 2, 2)]:
        gmsh.model.occ.addBox(*box)
    path, names = saved(gmsh, tmp_path / "parts.step"), iter(["", r"tw\X2\00E9\X0\eter", "it''s; sunk", ""])
    path.write_text(re.sub(r"SOLID_BREP\(''", lambda _: f"SOLID_BREP('{next(names)}'", path.read_text()))
    mesh = bnm.load_mesh(path, size=0.002)
    assert not mesh.faults and parts(mesh).max() == 1 and volume(mesh) == pytest.approx(77e-9)
    areas = {name: area(mesh, name) for name in mesh.patches}
    assert [areas.pop("twéeter"), areas.pop("it's; sunk")] == pytest.approx([5e-6, 12e-6])
    assert all(map(str.isdigit, areas)) and sum(areas.values()) == pytest.approx((96 - 1 - 4 + 24) * 1e-6)


def test_names_follow_the_parts_that_an_assembly_moves(gmsh, tmp_path):
    occ = gmsh.model.occ
    occ.addBox(0, 0, 0, 1, 2, 3)
    occ.addBox(0, 5, 0, 1, 1, 1)
    path = saved(gmsh, tmp_path / "assembly.step")
    text = path.read_text().replace("ADVANCED_FACE(''", "ADVANCED_FACE('driver'", 1)
    placement = re.search(r"ITEM_DEFINED_TRANSFORMATION\('','',#\d+,#(\d+)", text)[1]
    origin = re.search(rf"#{placement} = AXIS2_PLACEMENT_3D\('',#(\d+)", text)[1]
    path.write_text(re.sub(rf"(#{origin} = CARTESIAN_POINT\('',\()0\.", r"\g<1>7.", text))
    mesh = bnm.load_mesh(path, size=0.001)
    assert area(mesh, "driver") == pytest.approx(6e-6)
    assert np.allclose(mesh.points[mesh.cells[mesh.patches["driver"]], 0], 0.007)


def test_a_void_between_solids_goes_and_the_cavity_of_one_stays(gmsh, tmp_path):
    occ = gmsh.model.occ
    occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 2))], [(3, occ.addBox(1, 1, 1, 1, 1, 1))])
    occ.addBox(0, 0, 2, 3, 3, 1)
    occ.cut([(3, occ.addBox(5, 0, 0, 4, 4, 4))], [(3, occ.addBox(6, 1, 1, 2, 2, 2))])
    mesh = bnm.load_mesh(saved(gmsh, tmp_path / "hollow.brep"), size=1.0)
    assert not mesh.faults and volume(mesh) == pytest.approx(27 + 64 - 8)


def test_loose_faces_are_sewn_beside_a_solid_and_a_sheet_stays_open(gmsh, tmp_path):
    occ = gmsh.model.occ
    cylinder = occ.addCylinder(0, 0, 0, 0, 0, 2, 1)
    for face in occ.getEntities(2):
        occ.copy([face])
    occ.remove([(3, cylinder)], recursive=True)
    occ.addBox(3, 0, 0, 1, 1, 1)
    occ.addDisk(0, 5, 0, 1, 1)
    mesh = bnm.load_mesh(saved(gmsh, tmp_path / "loose.brep"), size=0.7, order=3)
    assert "sewed 2 edges" in mesh.repairs[0] and [fault.kind for fault in mesh.faults] == ["hole"]
    assert parts(mesh).max() == 2 and volume(mesh) == pytest.approx(2 * np.pi + 1, rel=1e-3)


def test_a_time_limit_leaves_everything_working(gmsh):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    children = psutil.Process().children()
    with pytest.raises(bnm.BnmError, match="took more than 0.5 s"):
        bnm.load_mesh(BLOCK, size=2e-4, time_limit=0.5)
    assert psutil.Process().children() == children and gmsh.model.occ.getEntities(3) == [(3, 1)]
    with ThreadPoolExecutor(1) as thread:
        assert not thread.submit(bnm.load_mesh, BLOCK, size=0.04, order=2).result().faults


def test_scripts_run_only_when_allowed(tmp_path):
    mark = tmp_path / "mark.txt"
    script = f'Printf("ran") > "{mark.as_posix()}";\n'
    for suffix in (".msh", ".vtu", ".Stl", ".Step", ".igs", ".brep", ".geo"):
        (tmp_path / f"script{suffix}").write_text(script)
        with pytest.raises(bnm.BnmError):
            bnm.load_mesh(tmp_path / f"script{suffix}")
    (tmp_path / "part.step").write_bytes(BLOCK.read_bytes())
    (tmp_path / "part.step.opt").write_text(script)
    bnm.load_mesh(tmp_path / "part.step", size=0.04, order=2)
    assert not mark.exists()
    model = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3}; Physical Surface("end") = {1};\n'
    (tmp_path / "script.geo").write_text(script + model)
    mesh = bnm.load_mesh(tmp_path / "script.geo", "cm", size=0.01, run_script=True)
    assert (
        mark.exists() and not kinds(mesh) and (volume(mesh), area(mesh, "end")) == pytest.approx((6e-6, 6e-4))
    )
