"""The reference pressure of a medium."""

import pytest

from bnm_bempp.physics.levels import ReferencePressure, reference_pressure

GASES = {"air": (343, 1.21), "hydrogen": (1310, 0.084), "exhaust": (557, 0.456), "air at 100 bar": (370, 120)}
LIQUIDS = {"water": (1480, 1000), "petrol": (1170, 740), "bubbly": (100, 990), "speed alone": (1480, 1.21)}


@pytest.mark.parametrize("name", GASES | LIQUIDS)
def test_gases_and_liquids_have_the_references_of_iso_1683(name):
    reference = reference_pressure(*(GASES | LIQUIDS)[name])
    assert (reference.pascals, reference.label) == ((20e-6, "20 µPa") if name in GASES else (1e-6, "1 µPa"))


def test_a_users_own_reference_has_a_label():
    assert ReferencePressure(1.0).label == "1 Pa"
