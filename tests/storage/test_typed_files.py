"""Remarks, units, levels and phases in lists and tables."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnm_bempp as bnm

POINTS = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
PRESSURES = np.array([0.2j, -2]) * 2**0.5  # 80 dB at -90 degrees, and 100 dB at 180.
REW = "* Measurement data measured by REW V5.31\n* Format: 256k Log Swept Sine, 20 Hz to 20 kHz\n*\n"


@pytest.fixture
def saved(tmp_path):
    def write(text, name="list.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "text",
    [
        "0.1,0.2,0.3 # left; 5 cm, from the wall\n0.4,0.5,0.6// right; far",
        "0.1 0.2 0.3 # mic 1\n0.4 0.5 0.6 ! mic 2",
        "0.1\t0.2 0.3\n0.4 0.5\t0.6",
        "mic,x,y,z\nref,0.1,0.2,0.3\n#1,0.4,0.5,0.6\n#0,0,1\n# old,1,1,1",
        "id,x,y,z\n1,0.1,0.2,0.3\n#2,9,9,9\n3,0.4,0.5,0.6",
        "**front**,0.1,0.2,0.3\nback,0.4,0.5,0.6",
        "mic #1,0.1,0.2,0.3\n2nd,0.4,0.5,0.6",
        "x,y,z,unit\n100,200,300,mm\n40,50,60,cm",
        "100 mm 200 mm 300 mm\n400 mm 500 mm 600 mm",
        "x,y,z\n# mm,mm,mm\n100,200,300\n400,500,600",
        "# z y x\n0.3,0.2,0.1\n0.6,0.5,0.4",
        "2 microphones in the hall\n0.1 0.2 0.3\n0.4 0.5 0.6",
    ],
)
def test_points_with_remarks_labels_and_units(saved, text):
    assert bnm.load_points(saved(text)) == pytest.approx(POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3 mm\n4,5,6 mm", "'3 mm' in column 3"),
        ("a,1,2,3\nb,1,1,1\nTotal,2,3,4", "Line 3 .* 'total'"),
        ("1 2 #N/A", "'#N/A' in column 3"),
        ("x,y,z,unit\n1,2,3,cubits", "Line 2 .* unit 'cubits'"),
        ("x [m],y [m],unit\n1,2,mm", "against its header"),
        ("x [0.1 mm],y [0.1 mm]\n1,2", "factor"),
        ("x,y,z\n# all in mm\n1,2,3", "names a unit"),
        ("1,2,3 # mm", "names a unit"),
        ("1 500\t2\n2 500\t3", "'1 500'"),
    ],
)
def test_doubtful_points_are_refused(saved, text, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_points(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "100,400,-900 # measured",
        "f,Re(Z),-Im(Z)\n100,400,900",
        "Foam, 0.1 kHz\nf,Re Z1 in N s/m³,Im Z1 in kg/(m² s)\n100,400,-900",
        "frequency_hz,real_pa_s_per_m,imag_pa_s_per_m\n100,400,-900",
    ],
)
def test_tables_with_remarks_signs_and_units(saved, text):
    assert bnm.load_table(saved(text)) == bnm.Table([100], [400 - 900j])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("woofer.frd", "100 80 -90\n200 100 180"),
        ("WOOFER.FRD", "* My new woofer\n100;80,0;-90\n200;100,0;-180"),
        ("woofer.frd.txt", "100, 80, 270\n200, 100, 180"),
        ("woofer.txt", REW + "* Freq(Hz) SPL(dB) Phase(degrees)\n100 80 -90\n200 100 180"),
        ("woofer.txt", REW + "* Freq(Hz) SPL(dB) Phase(degrees)\n100\t80\t-90\n200\t100\t180"),
        ("woofer.frd", "Freq Ampl Phase\n100 80 -90\n200 100 180"),
        ("woofer.frd", "* dB re 1 µPa\n100 106.0206 -90\n200 126.0206 180"),
        ("woofer.txt", "Freq[Hz]  dBSPL  Phase[Deg]\n100 80 -90\n200 100 180"),
        ("woofer.frd", "Phase (rad),f (kHz),Magnitude,Coherence\n-1.5707963,0.1,80,1\n3.1415927,0.2,100,1"),
    ],
)
def test_levels_and_phases_become_peak_pressures(saved, name, text):
    table = bnm.load_table(saved(text, name))
    assert (table.frequencies, table.values) == ((100, 200), pytest.approx(PRESSURES))


@pytest.mark.parametrize(
    ("name", "header"), [("a.ZMA", ""), ("a.txt", "* Freq(Hz) Z(Ohms) Phase(degrees)\n")]
)
def test_a_coil_has_a_negative_reactance(saved, name, header):
    assert bnm.load_table(saved(header + "100 8 30", name)).values == pytest.approx([48**0.5 - 4j])


def test_a_filters_gain_needs_its_reference(saved):
    path = saved("100 0\n200 -20", "filter.frd")
    assert bnm.load_table(path, reference=1).values == pytest.approx([1, 0.1])
    with pytest.raises(bnm.BnmError, match="reference=1 for a gain, or reference=2.828e-05"):
        bnm.load_table(path)
    with pytest.raises(bnm.BnmError, match="no levels"):
        bnm.load_table(saved("100,1"), reference=1)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "100,400,-900j", "'-900j' in column 3"),
        ("a.csv", "100 Hz,400,-900", "'100 Hz' in column 1"),
        ("a.csv", "velocity in mm/s\nfrequency,velocity\n100,2", "'mm/s'"),
        ("a.csv", "100,2,mm/s", "'mm/s'"),
        ("a.csv", "f,velocity [in/s]\n100,2", "unknown word or unit"),
        ("a.csv", "f,Z [10^6 Pa s/m]\n100,2", "unknown word or unit"),
        ("a.csv", "f,Z [Pa s/m^3]\n100,2", "unknown word or unit"),
        ("a.csv", "f,Z/Z0\n100,2", "unknown word or unit"),
        ("a.csv", "f [rad/s],Z\n100,2", "unknown word or unit"),
        ("a.csv", "f,|Z|\n100,2", "convert"),
        ("a.csv", "For exp(+jwt)\nf,re,im\n100,2,1", "-imag"),
        ("a.txt", "Level and phase of the woofer\n100 90 -10", "convert"),
        ("a.txt", "100 90 dB -10 deg", "convert"),
        ("a.txt", "Frequenz Pegel Winkel\n100 90 -10", "convert"),
        ("a.frd", "f,real,imag\n100,1,2", "real and imag in a .csv"),
        ("a.zma", "* Freq(Hz) SPL(dB) Phase(degrees)\n100 90 0", "in an .frd"),
        ("a.frd", "f,Z\nHz,deg\n100,1", "contradicts its header"),
        ("a.zma", "f R X\n20 7 1\n200 8 3", "'R', 'X'"),
        ("a.zma", "* Frequenz Realteil Imaginärteil\n20 7 1", "'Realteil'"),
        ("a.frd", "Freq Pa\n20 70", "'Pa'"),
        ("a.frd", "100\t85,1\n1,250.5\t86.2", "one decimal mark"),
        ("a.zma", "100 -3 0", "negative magnitude"),
        ("a.frd", "100 90 0 1", "4 numbers"),
        ("a.frd", "100 9e9 0", "not finite"),
    ],
)
def test_doubtful_tables_are_refused(saved, name, text, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_table(saved(text, name))


def test_commas_between_thousands_are_told_by_a_decimal_point(saved):
    text = '"On axis"\n"Frequency [Hz]"\t"Sound Pressure Level [dB]"\n500.25\t80\n1,250.5\t80\n12,000\t80\n'
    table = bnm.load_table(saved(text, "axis.txt"))
    assert (table.frequencies, table.values) == (
        (500.25, 1250.5, 12_000),
        pytest.approx([abs(PRESSURES[0])] * 3),
    )


@pytest.mark.parametrize("delay", [1e-4, 1 / 343, -3 / 343])
def test_a_delay_is_followed_between_the_rows(saved, delay):
    def response(f):
        return np.exp(2j * np.pi * f * delay) / (1 + 60j / f) ** 2

    rows = 20 * 2 ** (np.arange(240) / 24)
    listed = response(rows)
    columns = np.column_stack([rows, 20 * np.log10(abs(listed)), -np.angle(listed, deg=True)])
    frd = saved("\n".join(" ".join(map(str, row)) for row in columns), "delay.frd")
    wanted = np.geomspace(rows[0], rows[-1], 1000)
    for table in (bnm.load_table(frd, reference=1), bnm.Table(rows, listed)):
        assert table.at(wanted) == pytest.approx(response(wanted), rel=1e-3)


@pytest.mark.parametrize("values", [(400 - 900j, 400 + 900j), (-1, 3), (-1 - 1j, 3 + 3j), (0, -2 + 1j)])
def test_impedances_and_changes_of_sign_are_interpolated_linearly(values):
    assert bnm.Table([100, 200], values).at(150) == pytest.approx(np.mean(values))


PIECES = [
    "1",
    "2.5",
    "-3",
    "x",
    "y",
    "f",
    "Z",
    "SPL",
    "phase",
    "imag",
    "mm",
    "unit",
    "[",
    "]",
    '"',
    *"#*,; \t\n\n",
]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=25), st.sampled_from(["a.csv", "a.frd", "a.zma"]))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces, name):
    (path := tmp_path_factory.getbasetemp() / name).write_text("".join(pieces))
    for load in (bnm.load_points, bnm.load_table):
        with suppress(bnm.BnmError):
            load(path)
