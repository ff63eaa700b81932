import os

# The tests run in parallel, so BLAS threads would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings
from sktime.datasets import load_airline

from sktime_bsma import BayesianSMAForecaster

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def airline():
    return load_airline()


@pytest.fixture
def airline_fit(airline):
    return BayesianSMAForecaster(d=1, D=1, boxcox=0, random_state=0).fit(airline)
