"""The examples in the docstrings of the public functions and of the results' methods run as shown."""

import doctest

import numpy as np
import pandas as pd
import pytest

import skewfit
from skewfit.api.fit_result import FitResult
from skewfit.api.result import Result, Rows
from tests.conftest import ROOT

FUNCTIONS = [getattr(skewfit, name) for name in skewfit.__all__ if name[0].islower()]
METHODS = [Result.plot, Result.table, Result.save, Rows.blocks, FitResult.residuals, FitResult.predict]


@pytest.mark.parametrize("function", FUNCTIONS + METHODS, ids=lambda function: function.__qualname__)
def test_the_example_prints_what_it_shows(function, tmp_path, monkeypatch):
    for folder in ("sample_data", "configs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    names = {"skewfit": skewfit, "np": np, "pd": pd}
    test = doctest.DocTestParser().get_doctest(function.__doc__, names, function.__qualname__, None, 0)
    assert test.examples
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0
