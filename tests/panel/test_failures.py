"""Panels in which some series are bad."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianSMAForecaster
from tests.kinds import few_draws, make, quarterly

pytestmark = [few_draws, pytest.mark.filterwarnings("ignore:Series .*failures_")]

Y = quarterly().rename("sales")


def panel(**series):
    return pd.concat(series, names=["shop", "time"]).to_frame("sales")


def tolerant(**arguments):
    return make(BayesianSMAForecaster, on_error="warn", **arguments)


def assert_same(model, key, single):
    found, expected = model.predict([1, 2]).loc[key, "sales"], single.predict([1, 2])
    pd.testing.assert_series_equal(found, expected, check_names=False, check_exact=True)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("predict", {}),
        ("predict_interval", {"coverage": [0.5, 0.9]}),
        ("predict_quantiles", {}),
        ("predict_var", {}),
        ("predict_var", {"cov": True}),
        ("sample_paths", {"n_paths": 5}),
    ],
)
def test_a_failed_series_is_nan_after_its_own_cutoff(method, arguments):
    model = pickle.loads(pickle.dumps(tolerant().fit(panel(short=Y[40:42], good=Y))))
    result = getattr(model, method)([1, 3], **arguments)
    assert result.loc["short"].index.equals(Y.index[[42, 44]])
    assert result.loc["short"].isna().all(axis=None)
    good = result.loc["good"].dropna(axis=1)
    if method == "sample_paths":
        assert good.shape == (2, 5)
    else:
        single = getattr(tolerant().fit(Y.to_frame()), method)([1, 3], **arguments)
        np.testing.assert_array_equal(good, single)
    assert list(model.failures_) == ["short"]


def test_residuals_and_parameters_pass_over_a_failed_series():
    y = panel(short=Y[:2], good=Y)
    model = tolerant().fit(y)
    for residuals in (model.predict_residuals(), model.predict_residuals(y)):
        assert residuals.index.equals(y.index)
        assert residuals.loc["short"].isna().all(axis=None)
    names = [name for name in model.get_fitted_params() if name.endswith("__sp")]
    assert names == ["forecasters.loc['good','forecasters']__sp"]
    with pytest.warns(UserWarning, match="Series 'short'.*out of a sum"):
        model.sample_paths([1])


@pytest.mark.parametrize(
    ("bad", "arguments"),
    [
        (Y * np.nan, {}),
        (Y.mask(Y.index == "2003Q1", np.inf), {}),
        (Y.iloc[[*range(20), *range(19, 48)]], {}),
        (Y.iloc[[1, 0, *range(2, 48)]], {}),
        (-Y, {"boxcox": 0}),
        (Y.mask(Y.index == "2003Q1"), {"likelihood": "approximate", "n_warmup": 10}),
    ],
    ids=["empty", "infinite", "duplicate", "unsorted", "negative", "gap"],
)
@pytest.mark.filterwarnings("ignore:.*not stationary")
def test_each_kind_of_bad_series_is_named(bad, arguments):
    y = panel(good=Y, bad=bad)
    with pytest.raises((ValueError, TypeError), match=r"^Series 'bad': |not sorted at bad"):
        make(BayesianSMAForecaster, **arguments).fit(y)
    model = tolerant(**arguments).fit(y)
    assert list(model.failures_) == ["bad"]
    assert_same(model, "good", tolerant(**arguments).fit(Y))


def test_a_key_ends_with_the_variable():
    y = panel(a=Y, b=Y)
    y["costs"] = y["sales"].mask(y.index.get_level_values("shop") == "b")
    model = tolerant().fit(y)
    assert list(model.failures_) == [("b", "costs")]
    assert model.predict([1]).isna().to_numpy().tolist() == [[False, False], [False, True]]
    assert list(model.fit(y.loc["b"]).failures_) == ["costs"]
    assert model.predict_interval([1]).isna().to_numpy().tolist() == [[False, False, True, True]]


def test_a_wrong_argument_still_raises():
    y = panel(empty=Y * np.nan, a=Y, b=Y)
    with pytest.raises(ValueError, match="n_draws must be"):
        tolerant(n_draws=-1).fit(y)
    with pytest.raises(TypeError, match="tempering must be"):
        make(AutoBayesianSARMAForecaster, on_error="warn", tempering="much").fit(y)
    for data in (y, Y):
        with pytest.raises(ValueError, match="on_error must be"):
            make(BayesianSMAForecaster, on_error="ignore").fit(data)
    model = tolerant().fit(y)
    with pytest.raises(ValueError, match="The horizon"):
        model.predict([10**6])
    with pytest.raises(ValueError, match="future"):
        model.sample_paths([0])
    with pytest.raises(TypeError, match="correlated"):
        model.sample_paths([1], correlated="no")
    assert list(model.failures_) == ["empty"]


def test_a_young_series_joins_once_it_is_long_enough():
    model = tolerant().fit(panel(young=Y[28:30], old=Y[:30]))
    model.update(panel(young=Y[30:40], old=Y[30:40]), update_params=False)
    assert list(model.failures_) == ["young"]
    assert model.predict([1]).loc["young"].index[0] == Y.index[40]
    model.update(panel(young=Y[40:], old=Y[40:]))
    assert model.failures_ == {}
    assert_same(model, "young", tolerant().fit(Y[28:]))


def test_a_refused_update_gives_no_stale_forecast_and_can_be_revised_or_outlived():
    spoiled = Y[40:44].mask(Y.index[40:44] == Y.index[41], np.inf)
    model = tolerant().fit(panel(a=Y[:40], b=Y[:40], c=Y[:40]))
    model.update(panel(a=Y[40:44], b=spoiled, c=spoiled))
    assert list(model.failures_) == ["b", "c"]
    assert model.predict([1]).isna()["sales"].tolist() == [False, True, True]

    with pytest.warns(UserWarning, match="Series 'c': The update from 2010Q1 to 2010Q4"):
        model.update(panel(a=Y[44:], b=Y.iloc[[41, 44, 45, 46, 47]], c=Y[44:]))
    assert model.failures_ == {}
    assert_same(model, "b", tolerant().fit(Y))
    assert_same(model, "c", tolerant().fit(Y.drop(spoiled.index)))


def test_a_failed_prediction_is_forgotten_by_the_next():
    model = tolerant().fit(panel(young=Y[30:], old=Y))
    assert model.predict([-25]).isna()["sales"].tolist() == [True, False]
    assert "before the series starts" in model.failures_["young"]
    assert model.predict([1]).notna().all(axis=None)
    assert model.failures_ == {}


def test_a_warning_of_another_library_is_named_too():
    class Noisy(BayesianSMAForecaster):
        def _new_fit(self, y, X):
            if len(y) < len(Y):
                warnings.warn("overflow", RuntimeWarning, stacklevel=1)
            return super()._new_fit(y, X)

    with pytest.warns(RuntimeWarning, match=r"^Series 'b': overflow$"):
        shown = warnings.showwarning
        Noisy(n_draws=100, random_state=0).fit(panel(a=Y, b=Y[1:]))
        assert warnings.showwarning is shown


class Scripted(BayesianSMAForecaster):
    """Gives known tables, with more in them for the series that is long."""

    def effects(self, fh, X=None):
        if self._has_many_series:
            return super().effects(fh, X)
        table = self.predict(fh).set_axis(["baseline"], axis=1)
        return table.assign(easter=1.0)[["easter", "baseline"]] if self.is_long() else table

    @property
    def outliers_(self):
        if self._has_many_series:
            return super().outliers_
        table = pd.DataFrame({"kind": ["spike"], "effect": [2.0]}, Y.index[:1])
        return table if self.is_long() else table[:0].astype(object)

    def is_long(self):
        return self._record().history.length > 40


def test_tables_of_a_panel_stack_what_each_series_has():
    model = Scripted(n_draws=100, random_state=0, on_error="warn")
    model.fit(panel(young=Y[30:], bad=Y[-1:], old=Y))
    effects = model.effects([1])
    assert effects.index.equals(model.predict([1]).index)
    assert list(effects) == ["easter", "baseline"]
    np.testing.assert_array_equal(effects["easter"], [0, np.nan, 1])
    assert model.outliers_.index.tolist() == [("old", Y.index[0])]
    assert model.outliers_["effect"].dtype == float
    assert model.fit(panel(a=Y[30:], b=Y[30:])).outliers_.shape == (0, 2)
