import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bnm_bempp.studies.meshing import bands_of


@given(st.floats(1, 5000), st.floats(1.0001, 30), st.floats(100, 50_000))
def test_bands_cover_the_range_once_with_24_frequencies_to_an_octave(low, ratio, one_mesh_up_to):
    bands = bands_of(low, low * ratio, None, one_mesh_up_to)
    every = [frequency for band in bands for frequency in band.frequencies]
    assert every == sorted(set(every)) and (every[0], every[-1]) == (low, low * ratio)
    assert max(np.diff(np.log2(every))) < 1 / 24 + 0.015
    assert all(band.frequencies[-1] <= band.top for band in bands)
