import os

# The tests run in parallel, so BLAS threads would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from pathlib import Path

import pytest
from hypothesis import settings
from sktime.datasets import load_airline

from sktime_bsma import BayesianSMAForecaster
from sktime_bsma._auto import learnt

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
# These test plumbing, so they get a small table that no retraining can move.
PLUMBING = ("estimators", "inputs", "panel/test_failures.py", "test_plotting.py")
# But these compare with other processes, which read the table that ships.
ACROSS_PROCESSES = ("estimators/test_libraries.py", "estimators/test_saving.py")


@pytest.fixture(scope="module", autouse=True)
def table_of_learnt_numbers(request):
    def is_in(paths):
        return any(request.path.is_relative_to(TESTS / path) for path in paths)

    with pytest.MonkeyPatch.context() as patch:
        if is_in(PLUMBING) and not is_in(ACROSS_PROCESSES):
            table = learnt.read_table((TESTS / "fixtures" / "small_table.json").read_text())
            patch.setattr(learnt, "_table", lambda: table)
        yield


@pytest.fixture
def airline():
    return load_airline()


@pytest.fixture
def airline_fit(airline):
    return BayesianSMAForecaster(d=1, D=1, boxcox=0, random_state=0).fit(airline)
