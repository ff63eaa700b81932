"""What sktime's composites and skpro do with our results."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sktime
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.forecasting.residual_booster import ResidualBoostingForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.split import ExpandingWindowSplitter, SingleWindowSplitter
from sktime.transformations.series.boxcox import LogTransformer
from sktime.transformations.series.detrend import Detrender

from sktime_bsma import BayesianSMAForecaster
from tests.kinds import few_draws, make, quarterly, regressors
from tests.reference import Z
from tests.shops import MONTHS, chain, panel, shop

pytestmark = few_draws

Y = quarterly()


def test_subsets_of_a_distribution_are_sampled_independently():
    model = make(BayesianSMAForecaster).fit(Y)
    distribution = model.predict_proba([1, 2])
    first, second = (np.ravel(distribution.iloc[[step]].sample(1000)) for step in (0, 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < Z / np.sqrt(1000)
    values = [distribution.iat[0, 0].sample() for _ in range(3)]
    assert len(set(values)) == 3
    pd.testing.assert_frame_equal(distribution.sample(), model.predict_proba([1, 2]).sample())
    with pytest.raises(KeyError, match="No step"):
        distribution.at[Y.index[0], distribution.columns[0]]


@pytest.mark.parametrize(
    "compose",
    [
        lambda ours: Detrender(ours) * TrendForecaster(),
        lambda ours: ResidualBoostingForecaster(ours, TrendForecaster()),
    ],
)
def test_composites_that_cannot_take_nan(compose):
    ours = make(BayesianSMAForecaster).set_config(fill_start=True)
    forecast = compose(ours).fit(Y, fh=[1, 2]).predict()
    np.testing.assert_allclose(forecast, ours.fit(Y).predict([1, 2]), atol=Y.diff(4).diff().std())


@pytest.mark.parametrize("y", [Y, pd.concat({"a": Y, "b": Y}).to_frame()], ids=["one", "panel"])
def test_fill_start_changes_only_the_undefined_steps(y):
    model, steps = make(BayesianSMAForecaster).fit(y), np.arange(-47, 1)
    plain = model.predict(steps)
    assert np.isnan(np.ravel(plain)[:5]).all()
    filled = model.set_config(fill_start=True).predict(steps)
    np.testing.assert_array_equal(filled, np.where(np.isnan(plain), y, plain))


@pytest.mark.parametrize("method", ["predict", "predict_interval"])
@pytest.mark.parametrize("dated", [True, False])
def test_an_array_in_a_pipeline_is_told_the_cause(method, dated):
    X = regressors().to_numpy()
    data = (Y, pd.DataFrame(X[:48], Y.index)) if dated else (Y.to_numpy(), X[:48])
    pipeline = (LogTransformer() * make(BayesianSMAForecaster, sp=4)).fit(*data)
    with pytest.raises(ValueError, match=r"labelled 0 to 1.*NumPy array.*DataFrame"):
        getattr(pipeline, method)([1, 2], X[48:50])


def ragged():
    a, b, c, d = chain(n=4).values()
    regions = {"north": panel({"a": a, "b": b}), "south": panel({"c": c, "d": d[-18:]})}
    return pd.concat(regions, names=["region", "shop", "month"])


@pytest.mark.filterwarnings("ignore:Found elements in the index")
@pytest.mark.parametrize("method", ReconcilerForecaster.METHOD_LIST)
def test_every_reconciler_takes_ragged_starts(method):
    if method.endswith("nonneg"):
        pytest.importorskip("cvxpy")
    model = make(BayesianSMAForecaster, q=0, Q=0)
    forecast = ReconcilerForecaster(model, method).fit(ragged()).predict([1, 2])["y"].unstack()
    shops = forecast.drop("__total", level="shop")
    assert len(shops) == 4
    np.testing.assert_allclose(shops.sum(skipna=False), forecast.loc["__total", "__total"], 1e-5)


@pytest.mark.parametrize("method", ["predict", "predict_interval", "components"])
@pytest.mark.parametrize("fh", [MONTHS[[40, 71]], [-31, 0]], ids=["labels", "steps"])
def test_a_series_of_a_panel_is_nan_before_it_starts(method, fh):
    ask = getattr(make(BayesianSMAForecaster, q=0, Q=0).fit(ragged()), method)
    table = ask(fh)
    assert list(table.index[table.isna().any(axis=1)]) == [("south", "d", MONTHS[40])]
    np.testing.assert_allclose(table.iloc[1::2], ask([0]))
    with pytest.raises(ValueError, match="before the series starts"):
        ask([-72])


@pytest.mark.filterwarnings("ignore:Series 'new' failed")
@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (ExpandingWindowSplitter([1, 2, 3], 66, 3), "the forecasting horizon are incompatible"),
        (SingleWindowSplitter([1, 2, 3]), "do not have the same number of rows"),
    ],
)
def test_the_manual_quotes_what_a_backtest_says_of_a_young_series(cv, message):
    y = panel(chain(n=2) | {"new": shop(9)[-2:]}).sort_index()
    model = make(BayesianSMAForecaster, q=0, Q=0, on_error="warn")
    with pytest.raises(ValueError, match=message):
        evaluate(model, cv, y, error_score="raise")
    assert message in (Path(__file__).parents[2] / "docs/sktime-recipes.md").read_text()
    padded = y.reindex(pd.MultiIndex.from_product(y.index.levels))
    assert (evaluate(model, cv, padded, error_score="raise").iloc[:, 0] < 0.1).all()


@pytest.mark.skipif(sktime.__version__.startswith(("1.0.", "1.1.")), reason="its checks need one")
def test_no_second_copy_of_the_data_is_kept_whatever_sktime_prefers(monkeypatch):
    # The default of sktime 1.2, which warns of it in every constructor.
    monkeypatch.setitem(BaseForecaster._config, "remember_data", True)

    class Unseen(BayesianSMAForecaster):
        """sktime caches the config of a class that it has met."""

    assert getattr(make(Unseen).fit(Y), "_y", None) is None
