"""Where we stand in for sktime's own code, the results are those that it gives."""

import pandas as pd
import pytest
from sktime.forecasting.base import BaseForecaster
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from sktime_bsma import BayesianSMAForecaster
from tests.kinds import few_draws, make, quarterly

pytestmark = few_draws

Y = quarterly()
SHAPES = {
    "periods": Y.rename("sales"),
    "dates": Y.to_timestamp().to_frame("sales"),
    "integers": Y.set_axis(range(5, 53)),
}


class RolledBySktime(BayesianSMAForecaster):
    _predict_moving_cutoff = BaseForecaster._predict_moving_cutoff

    def _is_ready(self, X, y):
        return False


@pytest.mark.filterwarnings("ignore:.*empty y passed")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("cv", "first"),
    [
        (ExpandingWindowSplitter(fh=[1], initial_window=2), 43),
        (SlidingWindowSplitter(fh=[1, 2], window_length=2, step_length=2), 43),
        (SlidingWindowSplitter(fh=[1, 2], window_length=2, start_with_window=False), 43),
        (SlidingWindowSplitter(fh=[1], window_length=2, start_with_window=False), 41),
    ],
    ids=["one step", "two steps", "empty window", "empty window in sample"],
)
def test_update_predict_gives_what_sktime_does(shape, cv, first):
    y = SHAPES[shape]
    ours, theirs = (
        make(kind, sp=4, d=1, D=1)
        .fit(y.iloc[:43])
        .update_predict(y.iloc[first : first + 5], cv, update_params=False)
        for kind in (BayesianSMAForecaster, RolledBySktime)
    )
    assert type(ours) is type(theirs)
    pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs))


def test_an_empty_first_window_needs_an_earlier_value():
    cv = SlidingWindowSplitter(fh=[1], window_length=2, start_with_window=False)
    with pytest.raises(ValueError, match="no fitted value comes before 2000Q1"):
        make(BayesianSMAForecaster).fit(Y).update_predict(Y, cv)
