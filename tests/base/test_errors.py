import pickle

import pytest

from bnm_bempp._base.errors import BnmError, BnmWarning, argument, collected_warnings, warn

TEXT = f"""{argument("tol")} is too large; give {argument("unit", '"mm"')}."""


def as_flag(found):
    return f"--{found.name} {found.value}".strip()


def test_an_error_reads_as_python_and_keeps_its_arguments_through_a_pickle():
    error = pickle.loads(pickle.dumps(BnmError(TEXT)))
    assert str(error) == 'tol is too large; give unit="mm".'
    assert error.message.spelt(as_flag) == '--tol is too large; give --unit "mm".'


def test_a_collected_warning_keeps_its_arguments_when_it_is_issued_later():
    with collected_warnings() as collected:
        warn(TEXT)
    assert collected == ['tol is too large; give unit="mm".']
    with pytest.warns(BnmWarning) as issued:
        warn(collected[0])
    assert issued[0].message.message.spelt(as_flag) == '--tol is too large; give --unit "mm".'
