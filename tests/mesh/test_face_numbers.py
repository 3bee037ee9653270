"""The numbers of CAD faces."""

import re

import numpy as np
import pytest
from mesh.bodies import SAMPLES, area

import bnm_bempp as bnm
from bnm_bempp.cli.face_picture import face_marks

SPEAKER = SAMPLES / "loudspeaker.step"
CONE, CAP, DOME = np.pi * 0.08 * np.hypot(0.04, 0.025), np.pi * 0.02**2, 2 * np.pi * 0.02 * 0.008


def without(names, folder):
    path = folder / "unnamed.step"
    path.write_text(re.sub(f"ADVANCED_FACE\\('({names})'", "ADVANCED_FACE(''", SPEAKER.read_text()))
    return path


@pytest.mark.parametrize(("size", "order"), [(0.03, 1), (0.08, 2)])
def test_unnamed_faces_keep_their_numbers_on_any_mesh(tmp_path, size, order):
    mesh = bnm.load_mesh(without("cabinet|woofer|tweeter", tmp_path), size=size, order=order)
    assert list(mesh.patches) == [str(n) for n in range(1, 12)]
    assert [area(mesh, name) for name in ("9", "10", "11")] == pytest.approx([CONE, DOME, CAP], rel=0.03)
    front, back = ({mark.text for mark in face_marks(mesh, np.array([0, 0, z]))} for z in (1, -1))
    assert front == {"3", "7", "8", "9", "10", "11"} and back == {"4"}


@pytest.mark.long
def test_named_faces_stay_as_they_are(tmp_path):
    path = without("cabinet|woofer", tmp_path)
    mesh, every = (bnm.load_mesh(path, size=0.08, number_faces=asked) for asked in (False, True))
    assert set(every.patches) - set(mesh.patches) == {"10"}
    assert np.array_equal(every.patches["10"], mesh.patches["tweeter"])
    assert area(mesh, "11") == pytest.approx(CAP, rel=0.03)
    indices = mesh.to_bempp().domain_indices
    assert np.array_equal(np.flatnonzero(indices), mesh.patches["tweeter"]) and indices.max() == 1
