"""The TOML file of `bnm speaker`: its values, its encodings and its refusals."""

from pathlib import Path

import numpy as np
import pytest

import bnm_bempp as bnm
from bnm_bempp.cli.speaker.model import mounted
from bnm_bempp.cli.speaker.settings import read_settings

SAMPLE = (Path(__file__).resolve().parents[2] / "meshes" / "loudspeaker.toml").read_text()
BOX = bnm.shapes.box((0.1, 0.1, 0.1), size=0.1)
PISTON = "[drivers.cone]\nvelocity = 1\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("drivers") / "drivers.toml"

    def settings(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_settings(path)

    settings.folder = path.parent
    return settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_files_and_typed_units(read, encoding):
    text = SAMPLE.replace("0.5 mH", "500 µH").replace("cm2", "cm²").replace("1.1 mm/N", "1,1mm/N")
    settings = read(text.replace("bl =", "Bl =").replace("\n", "\r\n"), encoding)
    woofer, tweeter = (driver.source for driver in settings.parts)
    found = woofer.re, woofer.le, woofer.bl, woofer.mmd, woofer.cms, woofer.rms, woofer.back_volume
    assert found == pytest.approx((5.6, 5e-4, 6.5, 0.012, 1.1e-3, 0.9, 0.009))
    assert tweeter.cms == pytest.approx(7e-6 / (1.21 * 343**2 * 8e-4**2))
    assert (settings.band, settings.origin) == ((20, 16_000), pytest.approx((0, 0.085, 0)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('mmd = "12 g"', "mmd = 12", 'drivers.woofer.mmd: it is 12; .*"12 g"'),
        ('mmd = "12 g"', 'mmd = "12 kg"', "drivers.woofer: .*mmd is 12 kg"),
        ('mmd = "12 g"', "mmd = 12 g", "line 11.*straight quotes"),
        ('mmd = "12 g"', "mmd = “12 g”", "line 11.*straight quotes"),
        ('mmd = "12 g"', 'mmd = "12 mH"', "woofer.mmd: .*kg, g, mg"),
        ('mmd = "12 g"', 'mmd = "1,200 mg"', "woofer.mmd: .*thousands"),
        ('mmd = "12 g"', 'mmd = "-12 g"', "woofer.mmd: .*positive"),
        ('mmd = "12 g"', "mmd = nan", "woofer.mmd: .*positive"),
        ('mmd = "12 g"', "mmd = true", "woofer.mmd: .*such as"),
        ('mmd = "12 g"', 'mms = "12 g"', "woofer.mms: .*without the air"),
        ('le = "0.5 mH"', "le = 0.5", 'woofer.le: .*"0.5 mH"'),
        ('back_volume = "9 L"', "back_volume = 9", 'woofer.back_volume: .*"9 L"'),
        ('back_volume = "9 L"', 'backvolume = "9 L"', "woofer.backvolume: .*'back_volume'"),
        ('back_volume = "9 L"', 'distance = "1 m"', "woofer.distance: .*above the first table"),
        ('back_volume = "9 L"', "qms = 3", "woofer.qms: .*does not go with"),
        ('back_volume = "9 L"', "Re = 3", "woofer.Re: .*twice"),
        ('back_volume = "9 L"', "faces = [\n1.5,\n]", "woofer.faces: .*names or numbers"),
        ('low_pass = "2 kHz"', "low_pass = 2.5", 'woofer.low_pass: .*"2.5 kHz"'),
        ('low_pass = "2 kHz"', 'low_pass = "2.5 Hz"', "woofer.low_pass: .*10 to 200000 Hz"),
        ('low_pass = "2 kHz"', 'low_pass = "12.000 Hz"', 'woofer.low_pass: .*"12000 Hz"'),
        ('high_pass = "2 kHz"', "high_pass = 12", 'tweeter.high_pass: .*"12 kHz"'),
        ('high_pass = "2 kHz"', 'high_pass = "2000 kHz"', "tweeter.high_pass: .*5 to 40000 Hz"),
        ('delay = "0.2 ms"', 'delay = "0.2 s"', "tweeter.delay: "),
        ('gain = "-3 dB"', "gain = 0.5", "tweeter.gain: .*decibels"),
        ('gain = "-3 dB"', 'gain = "300 dB"', "tweeter.gain: .*-120 to 120 dB"),
        ('gain = "-3 dB"', 'filter = "absent.frd"', "tweeter.filter: .*absent.frd"),
        ("qes = 1.1", "qes = 1,1", "line 23.*with a point"),
        ('up = "y"', 'up = "-z"', "up: .*along the axis"),
        ('up = "y"', 'unit = "furlong"', "unit: .*mm"),
        ('up = "y"', 'baffle = "z = 400"', 'baffle: .*"400 mm"'),
        ('up = "y"', "up.a.a.a.a.a.a.a.a.a = 1", "too deeply"),
        pytest.param('up = "y"', "up" + ".a" * 30_000 + " = 1", "too deeply", id="dots"),
        pytest.param('up = "y"', "up = " + "[" * 3000 + "]" * 3000, "too deeply", id="brackets"),
        ('band = ["20 Hz", "16 kHz"]', "band = [200, 50]", "band: .*lowest"),
        ('band = ["20 Hz", "16 kHz"]', "band = [1, 20]", 'band: .*"20 kHz"'),
        ("[drivers.tweeter]", "[driver.tweeter]", r"driver: .*\[drivers.woofer\]"),
        ("[drivers.tweeter]", "[drivers.port]\n[drivers.tweeter]", "drivers.port: .*nothing to move it"),
    ],
)
def test_a_slip_is_named_with_its_key_or_line(read, old, new, words):
    with pytest.raises(bnm.BnmError, match=rf"drivers.toml'.*{words}"):
        read(SAMPLE.replace(old, new))


def test_the_drive(read):
    (read.folder / "f.csv").write_text("frequency,real,imag\n10,0,0.5\n30000,0,0.5\n")
    (cone,) = read(PISTON + 'gain = "-20 dB"\npolarity = -1\ndelay = "1 ms"\nfilter = "f.csv"').parts
    assert cone.drive(np.array([250.0])) == pytest.approx(-0.1 * 1j * 0.5j)  # A quarter period late.
    low, high = (read(f"{PISTON}{key} = 1000").parts[0] for key in ("low_pass", "high_pass"))
    f = np.array([10, 500, 1000, 4000.0])
    assert abs(low.drive(f)) == pytest.approx(1 / (1 + (f / 1000) ** 4))
    assert abs(low.drive(f) + high.drive(f)) == pytest.approx(1) and np.angle(low.drive(f)[0]) > 0


@pytest.mark.parametrize(
    ("name", "header"), [("f.frd", ""), ("F.FRD.txt", ""), ("rew.txt", "* Freq(Hz) SPL(dB) Phase(degrees)\n")]
)
def test_a_filter_in_decibels_is_a_gain(read, name, header):
    text = f'{PISTON}filter = "{name}"'
    (read.folder / name).write_text(header + "10 -20 -90\n30000 -20 -90\n")
    assert read(text).parts[0].drive(np.array([250.0])) == pytest.approx(0.1j)  # A quarter period late.
    (read.folder / name).write_text(header + "10 85 0\n30000 85 0\n")
    with pytest.raises(bnm.BnmError, match="cone.filter: .*amplifies by 85 dB"):
        read(text)


@pytest.mark.parametrize(("face", "axis"), [("zmin", (0, 0, -1)), ("xmax", (1, 0, 0)), ("zmax", (0, 0, 1))])
@pytest.mark.parametrize("motor", ["velocity = 1", "re = 6\nbl = 7\nmmd = 0.01\ncms = 1e-3\nrms = 1"])
def test_a_driver_without_an_axis_moves_out_of_its_faces(read, face, axis, motor):
    _, (driver,) = mounted(read(f"[drivers.{face}]\n{motor}"), BOX)
    assert driver.source.axis == axis and driver.area == pytest.approx(0.01)


def test_an_axis_with_two_readings_is_asked_for(read):
    with pytest.raises(bnm.BnmError, match="different ways.*give axis"):
        mounted(read("[drivers.zmax]\nvelocity = 1\n[drivers.xmax]\nvelocity = 1"), BOX)
    disc = bnm.shapes.disc(0.05, size=0.05)
    upright = bnm.Mesh(disc.points[:, [2, 0, 1]], disc.cells, disc.patches)
    with pytest.raises(bnm.BnmError, match="drivers.disc.axis: .*two faces"):
        mounted(read("[drivers.disc]\nvelocity = 1\nthin = true"), upright)
