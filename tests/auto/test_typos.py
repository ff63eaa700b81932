"""Typos in a series that is too long for the search for shocks."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma._auto.typos import typos_in
from tests.series import auto


def hourly(values):
    return pd.Series(values, pd.date_range("2024-01-01", periods=len(values), freq="h"))


HOURS = np.arange(888)
TRUTH = 100 + 10 * np.sin(2 * np.pi * HOURS / 24)
NOISY = TRUTH + np.random.default_rng(0).normal(size=len(HOURS))


@pytest.mark.parametrize(
    ("steps", "size"),
    [([830], 200), ([830], 25), ([829, 830], 200), ([500, 700, 790, 830], 200), ([838], -90)],
)
@pytest.mark.parametrize("update_params", [False, True])
def test_typos_do_not_come_back(steps, size, update_params):
    y = hourly(NOISY + size * np.isin(HOURS, steps))
    model = auto().fit(y[:480]).update(y[480:840], update_params=update_params)
    assert np.abs(model.predict(range(1, 49)) - TRUTH[840:]).max() < 2
    assert set(y.index[steps]) <= set(model.outliers_.index)


def test_without_outliers_a_typo_counts():
    y = hourly(NOISY + 200 * (HOURS == 830))[:840]
    assert np.abs(auto(outliers=False).fit(y).predict(range(1, 49)) - TRUTH[840:]).max() > 2


@pytest.mark.parametrize(
    "kept",
    [200 * (HOURS % 168 == 5), 200 * (HOURS > 800), 200 * (HOURS == HOURS[-1])],
    ids=["a weekly peak", "a shift", "the last value"],
)
def test_what_may_come_again_is_no_typo(kept):
    z = (NOISY + kept)[None]
    assert not typos_in(z, 1, (24, 168)).any()
