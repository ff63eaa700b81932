"""The order of series, columns and categories, and the names of categories, change nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sktime_bsma import BayesianSeasonalAdjuster, BayesianSMAForecaster
from tests.reference import Z
from tests.shops import MONTHS, WINTER, quick

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N_DRAWS, AHEAD = 400, [1, 2, 3]
MODELS = {
    "fixed": BayesianSMAForecaster(d=1, D=1, boxcox=0, n_draws=N_DRAWS, random_state=0),
    "automatic": quick(n_draws=N_DRAWS),
    "pooled": quick(n_draws=N_DRAWS, pool=True),
}


def shops(seed, count, youngest):
    """Return y and X of shops that start apart. Each has its own first category."""
    rng, frames = np.random.default_rng(seed), {}
    for i in range(count):
        ad, price = rng.integers(i % 2, 3, 51), rng.normal(size=51)
        ad[-9:-3], ad[-3:] = (1, 2, 1, 2, 2, 1), (2, 1, 2)
        lift = np.array([1.4, 1, 1.2])[ad] * np.exp(rng.normal(-0.05 * price, 0.03))
        columns = {"y": 100 * np.resize(WINTER, 51) * lift, "ad": np.array(list("abc"))[ad]}
        frames[i] = pd.DataFrame(columns | {"price": price}, MONTHS[:51])[i if i else youngest :]
    table = pd.concat(frames)
    return table.loc[table.index.get_level_values(-1) < MONTHS[48], ["y"]], table[["ad", "price"]]


def results(model, y, X):
    """Return forecasts, their standard deviations, and adjusted values, in one order."""
    adjuster = BayesianSeasonalAdjuster(model, regress_on_y=True).fit(y, X)
    fitted = adjuster.forecaster_
    tables = fitted.predict(AHEAD, X), fitted.predict_var(AHEAD, X) ** 0.5, adjuster.transform(y)
    return [each.sort_index().iloc[:, 0] for each in tables]


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=2)
@given(
    seed=st.integers(0, 999),
    order=st.permutations(range(4)),
    names=st.sampled_from(["cab", "bca", "zyx"]),
    is_declared=st.booleans(),
)
def test_codings_change_no_result(name, seed, order, names, is_declared):
    y, X = shops(seed, 4, youngest=42 if name == "pooled" else 4)
    ads = X["ad"].map(dict(zip("abc", names, strict=True)))
    if is_declared:
        ads = X["ad"].astype(pd.CategoricalDtype(list("cab")))
    recoded = X.assign(ad=ads)[["price", "ad"]].loc[order[::-1]]
    point, sd, adjusted = results(MODELS[name], y, X)
    other = results(MODELS[name], y.loc[order], recoded)
    # No draw is further from the mean than a whole forecast is, and two runs each have an error.
    bound = Z * sd * np.sqrt(2 / N_DRAWS)
    assert ((other[0] - point).abs() < bound).all()
    assert ((other[1] - sd).abs() < bound).all()
    assert ((other[2] - adjusted).abs().groupby(level=0).max() < bound.groupby(level=0).max()).all()


def test_the_order_of_a_large_panel_changes_no_prior():
    y = shops(0, 12, youngest=42)[0]
    first, second = (
        quick(pool=True, max_p=0, max_q=0).fit(each).forecasters_.iloc[:, 0]
        for each in (y, y.rename(index=lambda key: 5 * key % 12, level=0).sort_index())
    )
    assert all(first[key].panel_prior == second[5 * key % 12].panel_prior for key in range(12))


def test_the_order_of_variables_changes_no_result():
    wide = shops(0, 3, youngest=4)[0]["y"].unstack(0).sort_index()
    first, second = (BayesianSeasonalAdjuster(quick()).fit(y) for y in (wide, wide[[2, 0, 1]]))
    pd.testing.assert_frame_equal(first.transform(wide), second.transform(wide))
    forecasts = (each.forecaster_.predict(AHEAD) for each in (first, second))
    pd.testing.assert_frame_equal(*forecasts, check_like=True)
