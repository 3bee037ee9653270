"""The units, names and layouts that STEP and IGES files may have."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.bodies import area

import bnm_bempp as bnm
from bnm_bempp.mesh.arguments import metres_per
from bnm_bempp.mesh.cad import step
from bnm_bempp.mesh.cad.files import file_recipe

MILLIMETRE = "(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.))"
WRITTEN = r"\( LENGTH_UNIT\(\) NAMED_UNIT\(\*\) SI_UNIT\(.MILLI.,.METRE.\) \)"
ASSIGNED = r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\(.*?\)\)"


def cubes(gmsh, path, count=1):
    """The text of a file with cubes of side 2, along y."""
    for i in range(count):
        gmsh.model.occ.addBox(0, 100 * i, 0, 2, 2, 2)
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    return path.read_text()


@pytest.fixture
def side(gmsh, tmp_path, monkeypatch):
    """The metres along x of a file's model, as the mesher opens it, but without a child process."""
    from bnm_bempp.mesh.cad.in_gmsh.importing import open_named

    def side(path, unit=None):
        recipe = file_recipe(path, unit and metres_per(unit), None, 1, "", 1.0)
        open_named(recipe)
        return recipe.scale * np.ptp(
            [gmsh.model.getValue(0, tag, [])[0] for _, tag in gmsh.model.getEntities(0)]
        )

    monkeypatch.chdir(tmp_path)
    return side


def converted(name, factor, base, at=9000):
    return (
        f"(CONVERSION_BASED_UNIT('{name}',#{at}) LENGTH_UNIT() NAMED_UNIT(#{at + 1}));\n"
        f"#{at}=LENGTH_MEASURE_WITH_UNIT({factor},#{at + 2});\n"
        f"#{at + 1}=DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n#{at + 2}={base}"
    )


INCH = converted("inch", "LENGTH_MEASURE(2.54)", MILLIMETRE.replace("MILLI", "CENTI"), 9100)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT($,.METRE.))", 1),
        ("(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.METRE.))", 1),
        ("(NAMED_UNIT(*) SI_UNIT ( .HECTO. /* it's; */ , .ME\nTRE. ) LENGTH_UNIT())", 100),
        ("(length_unit()named_unit(*)si_unit(.centi.,.metre.))", 0.01),
        ("SI_UNIT(*,.MICRO.,.METRE.)", 1e-6),
        ("(LNGUNT()NMDUNT(*)SUNT(.DECI.,.METRE.))", 0.1),
        (converted("FOOT #1", "12.", INCH), 0.3048),
    ],
)
def test_step_units(gmsh, side, tmp_path, unit, metres):
    path = tmp_path / "cube.step"
    path.write_text(re.sub(WRITTEN, unit, cubes(gmsh, path)))
    assert side(path) == pytest.approx(2 * metres)


@pytest.mark.parametrize(
    ("old", "new"),
    [(ASSIGNED, ""), (WRITTEN, "(CONTEXT_DEPENDENT_UNIT('step')LENGTH_UNIT()NAMED_UNIT(*))")],
)
def test_the_advised_unit_works(gmsh, side, tmp_path, old, new):
    path = tmp_path / "cube.step"
    path.write_text(re.sub(old, new, cubes(gmsh, path)))
    with pytest.raises(bnm.BnmError, match="declares no unit"):
        bnm.load_mesh(path)
    assert side(path, unit="in") == pytest.approx(0.0508)


def test_each_part_of_an_assembly_has_its_unit(gmsh, tmp_path):
    path = tmp_path / "cubes.step"
    text = cubes(gmsh, path, 2)
    last = list(re.finditer(WRITTEN, text))[-1]
    path.write_text(text[: last.start()] + converted("foot", "12.", INCH) + text[last.end() :])
    assert area(bnm.load_mesh(path, size=1)) == pytest.approx(24 * (0.3048**2 + 0.001**2), rel=1e-9)
    with pytest.raises(bnm.BnmError, match="different units; leave unit out"):
        bnm.load_mesh(path, unit="m")
    last = list(re.finditer(ASSIGNED, text))[-1]
    path.write_text((text[: last.start()] + text[last.end() :]).replace(".MILLI.", "$"))
    with pytest.raises(bnm.BnmError, match="1 m for some parts, and none for the others"):
        bnm.load_mesh(path, size=2)
    assert area(bnm.load_mesh(path, "m", size=2)) == pytest.approx(48)


def test_a_unit_whose_name_and_length_disagree_must_be_given(gmsh, side, tmp_path):
    path = tmp_path / "cube.step"
    path.write_text(re.sub(WRITTEN, converted("INCH", "1.", MILLIMETRE), cubes(gmsh, path)))
    with pytest.raises(bnm.BnmError, match="'INCH', which is 0.0254 m, but defines it as 0.001 m"):
        side(path)
    assert side(path, unit="in") == pytest.approx(0.0508)


def test_step_may_break_anywhere_and_have_several_sections(gmsh, tmp_path):
    path = tmp_path / "cube.step"
    text = cubes(gmsh, path).replace("DATA;", "ANCHOR;<a>=#1;ENDSEC;DATA('one',('AUTOMOTIVE_DESIGN'));")
    text = text.replace("#100 =", "ENDSEC;DATA('two',('AUTOMOTIVE_DESIGN'));#100 =").replace("\n", "")
    text = "/*" + "it's long; " * 500 + "*/" + text + "SIGNATURE abc= ENDSEC;"
    path.write_text("\r\n".join(text[i : i + 7] for i in range(0, len(text), 7)))
    assert area(bnm.load_mesh(path)) == pytest.approx(24e-6)


NAMES = {
    r"H\S\vhe \S\'": "Höhe §",
    r"\PE\\S\4\PA\\S\4": "Д´",
    "\\X2\\4F4E97\nF3D83DDD0A\\X0\\ \\X4\\0001F50A\\X0\\": "低音🔊 🔊",
    r"\X\E9\\X\\E9 \X\27\X\27": r"é\X\E9 ''",
    "L/R & Bob''s /* #3 */ (2)": "L/R & Bob's /* #3 */ (2)",
    "Bob's ^U000041^ größe": "Bob's ^U000041^ größe",
}


def test_the_escapes_in_names_of_faces(gmsh, tmp_path):
    path, written = tmp_path / "cube.step", iter(NAMES)
    text = re.sub(r"ADVANCED_FACE\(''", lambda _: f"ADVANCED_FACE('{next(written)}'", cubes(gmsh, path))
    path.write_text(text, "utf-8")
    assert list(bnm.load_mesh(path).patches) == list(NAMES.values())


def test_the_escapes_in_names_of_parts(gmsh, tmp_path):
    path, written = tmp_path / "cubes.step", list(NAMES)
    text = cubes(gmsh, path, len(NAMES))
    text = re.sub(
        r"'Open CASCADE STEP translator [\d.]+ \d+\.(\d)'", lambda n: f"'{written[int(n[1]) - 1]}'", text
    )
    path.write_text(text, "utf-8")
    assert list(bnm.load_mesh(path).patches) == list(NAMES.values())


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text(st.sampled_from("'\\SX2P,);/*#é音\U0010fffda"), max_size=12))
def test_any_name_survives_as_the_standard_writes_it(name):
    written = "".join(
        2 * c if c in "'\\" else c if c.isascii() else f"\\X4\\{ord(c):08X}\\X0\\" for c in name
    )
    records = step.entities(step.normalised(f"#1=A('{written}',#2);#2=B('');".encode()))
    assert step.references(records[1]) == [2] and records[2] == "B('')"
    assert step.unmasked(records[1].split("'")[1]) == name


def iges(gmsh, path, units, author="3HBob"):
    """The lines of a cube whose global section has these scale, flag and name."""
    body = [line for line in cubes(gmsh, path).splitlines() if line[72] in "DP"]
    text = (
        f"1H,,1H;,4Ha,b;,{author},1Hx,1Hx,32,38,6,308,15,1Hx,{units},1,.01,13H200101.000000,1D-7,2.,,,11,0;"
    )
    head = [f"{text[i : i + 72]:72}G{i // 72 + 1:7}" for i in range(0, len(text), 72)]
    return [f"{'':72}S      1", *head, *body, f"{'S      1G      2':72}T      1"]


@pytest.mark.parametrize(
    ("units", "metres"),
    [("1.0D0,6,1HM", 1), (",,", 0.0254), (",,2HCM", 0.01), ("1.,3,2HFT", 0.3048), ("1.,3,4Hyard", 0.9144)],
)
def test_iges_units(gmsh, side, tmp_path, units, metres):
    path = tmp_path / "cube.igs"
    path.write_text("\n".join(iges(gmsh, path, units)))
    assert side(path) == pytest.approx(2 * metres)


@pytest.mark.parametrize(
    ("units", "said"),
    [("1.25D-1,1,2HIN", "0.2032 m by the standard, and 0.0254 m"), ("1.,2,4HINCH", "names its unit 'INCH'")],
)
def test_iges_units_that_programs_read_differently(gmsh, side, tmp_path, units, said):
    path = tmp_path / "cube.igs"
    path.write_text("\n".join(iges(gmsh, path, units)))
    with pytest.raises(bnm.BnmError, match=said):
        side(path)
    assert side(path, unit="cm") == pytest.approx(0.02)


def test_an_unknown_iges_unit_can_be_given(gmsh, side, tmp_path):
    path = tmp_path / "cube.igs"
    path.write_text("\n".join(iges(gmsh, path, "1.,3,5HCUBIT")))
    with pytest.raises(bnm.BnmError, match="none of a known size"):
        bnm.load_mesh(path)
    assert side(path, unit=0.45) == pytest.approx(0.9)


@pytest.mark.parametrize(("between", "end"), [("", ""), ("  \r\n", "\r\n" + " " * 5000 + "\0\x1a")])
def test_iges_in_other_layouts(gmsh, tmp_path, between, end):
    path = tmp_path / "cube.igs"
    lines = iges(gmsh, path, "1.,10,2HCM", "4HJörg" if between else "3HBob")
    path.write_bytes((between.join(lines) + end).encode())
    assert area(bnm.load_mesh(path)) == pytest.approx(24e-4)


def test_iges_labels_stay_whole(gmsh, tmp_path):
    path, labels = tmp_path / "cube.igs", ["L/R", "M/R", "a & b", "Höhe", "top", "floor"]
    lines = iges(gmsh, path, "1.,2,2HMM")
    faces = [i for i, line in enumerate(lines) if line[72] == "D" and line.startswith("     144")][1::2]
    for i, label in zip(faces, labels, strict=True):
        lines[i] = f"{lines[i][:56]}{label:>8}{lines[i][64:]}"
        lines[i - 1] = f"{lines[i - 1][:64]}00000000{lines[i - 1][72:]}"  # It stands alone, in no group.
    text = "\n".join(lines).replace("     402", "       0").replace("\n402,", "\n  0,")
    path.write_text(text, "latin-1")
    assert set(bnm.load_mesh(path).patches) == set(labels)


START, END = "ISO-10303-21;HEADER;ENDSEC;DATA;", "ENDSEC;END-ISO-10303-21;"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "a.stp",
            f"{START}#1=DOCUMENT_FILE('cone.stp','',$,#2,'',$);{END}",
            "other files, such as 'cone.stp'",
        ),
        ("a.stp", f"{START}#1=TESSELLATED_SOLID('',(#2),$);{END}", "only triangles"),
        ("a.stp", f"{START}#1=A('END-ISO-10303-21;',", "cut off"),
        ("a.stp", "<?xml version='1.0'?><iso_10303_28/>", "XML"),
        ("a.igs", f"{'':72}C      1\n{'':72}S      1\n", "compressed form"),
        ("a.brep", "\nOpen CASCADE Topology V3 (c)\n", "binary BREP"),
    ],
)
def test_a_refusal_gives_the_true_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(bnm.BnmError, match=cause):
        bnm.load_mesh(tmp_path / name)


@pytest.mark.parametrize("name", ["cube.step", "cube.igs"])
def test_damaged_text_raises_nothing_but_a_refusal(gmsh, tmp_path, name):
    path, random = tmp_path / name, np.random.default_rng(0)
    data = cubes(gmsh, path).encode()
    for _ in range(60):
        with pytest.raises(bnm.BnmError):
            path.write_bytes(data[: random.integers(len(data) - 30)])
            file_recipe(path, None, None, 1, "", 1.0)
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(-500, 500, 6)] = random.choice(list(b"'H9,;(\n\xff"), 6)
        path.write_bytes(damaged.tobytes())
        try:
            assert 0 < file_recipe(path, None, None, 1, "", 1.0).scale < np.inf
        except bnm.BnmError:
            continue
