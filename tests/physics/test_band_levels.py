"""Band levels against the tables of IEC 61260-1 and IEC 61672-1."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnm_bempp as bnm

ONE_PASCAL = np.sqrt(2)  # The peak of a tone of 93.98 dB.


@pytest.mark.parametrize(
    ("weighting", "table"),
    [
        ("A", [-39.4, -26.2, -16.1, -8.6, -3.2, 0.0, 1.2, 1.0, -1.1, -6.6]),
        ("c", [-3.0, -0.8, -0.2, 0.0, 0.0, 0.0, -0.2, -0.8, -3.0, -8.5]),
        (None, [0.0] * 10),
    ],
)
def test_octaves_have_the_nominal_centres_and_the_weights_of_the_standard(weighting, table):
    centres, levels = bnm.band_levels(
        1000 * 10 ** (0.3 * np.arange(-5, 5)), np.full(10, ONE_PASCAL), 1, weighting
    )
    assert centres.tolist() == [31.5, 63, 125, 250, 500, 1000, 2000, 4000, 8000, 16000]
    assert levels - 93.98 == pytest.approx(table, abs=0.06)


def test_tones_add_as_energies_within_the_edges_of_a_band():
    found = bnm.band_levels([1122, 891, 892, 1123], ONE_PASCAL * np.outer([1, 1, 1j, 1], [1, 10]))
    assert found.frequencies.tolist() == [800, 1000, 1250]
    assert found.levels[:, 1] == pytest.approx([113.98, 116.99, 113.98], abs=0.01)
    assert bnm.band_levels([999, 1001], [1, 1], 6).frequencies.tolist() == [944, 1060]


@given(st.integers(1, 24), st.integers(0, 99))
def test_the_total_does_not_depend_on_the_bands(fraction, seed):
    frequencies, pressures = np.random.default_rng(seed).uniform(1, 20000, (2, 50))
    total = 10 * np.log10((pressures**2).sum() / 2 / 1e-12)
    assert bnm.band_levels(frequencies, pressures, fraction, reference=1e-6).total == pytest.approx(total)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2], [[1, 2]]), "a row for each"),
        (([0], [1]), "positive"),
        (([1], [1], 3, "B"), "weighting"),
        (([1], [1], 1 / 3), "whole number"),
        (([5, 5], [1, 1]), "twice"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(bnm.BnmError, match=words):
        bnm.band_levels(*arguments)
