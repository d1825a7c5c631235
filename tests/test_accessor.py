import inspect

import pytest
import xarray as xr

import xsfa
from tests.arrays import survey, with_gaps

Y = with_gaps(survey(), 0.05)
METHODS = [name for name in dir(Y.sfa) if not name.startswith("_")]


@pytest.mark.parametrize("name", METHODS)
def test_each_method_has_its_functions_signature_and_docstring(name):
    method, function = getattr(Y.sfa, name), getattr(xsfa, name)
    parameters = list(inspect.signature(function).parameters.values())
    assert list(inspect.signature(method).parameters.values()) == parameters[1:]
    assert method.__doc__ == function.__doc__


@pytest.mark.parametrize(
    ("name", "argument", "result"),
    [
        ("fit", {"sex": "full"}, lambda fit: fit.predict()),
        ("select_ranks", {"sex": "auto"}, lambda selection: selection.table),
        ("cross_validate", {"plain": {"ranks": {}}}, lambda scores: scores),
        ("matricize", "year", lambda matrix: matrix),
        ("correlation", "year", lambda matrix: matrix),
    ],
)
def test_both_routes_agree_and_leave_the_input_alone(name, argument, result):
    before = Y.copy(deep=True)
    by_method, by_function = getattr(Y.sfa, name)(argument), getattr(xsfa, name)(Y, argument)
    xr.testing.assert_identical(result(by_method), result(by_function))
    xr.testing.assert_identical(Y, before)
