"""The adjusted series against X-13 itself."""

import runpy
from pathlib import Path

import numpy as np
import pytest

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "examples/benchmarks/adjustment.py"))

pytestmark = pytest.mark.skipif(
    BENCHMARK["find_x13"]() is None, reason="needs X-13 on the PATH: x13as from conda-forge"
)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("freq", ["M", "Q"])
@pytest.mark.parametrize(
    ("ma", "years"), [((-0.4, -0.6), slice(None)), ((0.2, -0.9), slice("1949-04", "1959-09"))]
)
def test_the_airline_model_equals_seats(airline, ma, years, freq, log):
    y = airline[years]
    y = y.groupby(y.index.asfreq(freq)).sum()
    ours = BENCHMARK["at_fixed_coefficients"](y, *ma, log)
    np.testing.assert_allclose(ours, BENCHMARK["seats_at_fixed_coefficients"](y, *ma, log), 1e-9)
