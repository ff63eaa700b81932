"""What holds for every public estimator. A new one is tested here as soon as it is exported.

The same data go in twice, once plain and once in disguise: series and columns have other names,
and come in another order at every call. With the disguise undone, all results are the same.
"""

import pickle
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from skbase.base import BaseObject
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.param_est.base import BaseParamFitter
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.base import BaseTransformer

import sktime_bsma
from sktime_bsma import BayesianSMAForecaster

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PUBLIC = [getattr(sktime_bsma, name) for name in sktime_bsma.__all__]
ESTIMATORS = [kind for kind in PUBLIC if isinstance(kind, type) and issubclass(kind, BaseObject)]
QUARTERS = pd.period_range("2010Q1", periods=30, freq="Q", name="time")
OLD, NEW, AHEAD = QUARTERS[:26], QUARTERS[26:28], [1, 2]
ALIASES = {"north": "z", "south": "y", "units": "x", "value": "w", "price": "v", "heat": "u"}


def quick(kind):
    estimator = kind.create_test_instance()
    wanted = {"outliers": False, "calendar_effects": None, "regress_on_y": True}
    return estimator.set_params(**{k: v for k, v in wanted.items() if k in kind.get_param_names()})


def plain_forecaster():
    return BayesianSMAForecaster(q=0, Q=0, sp=1, n_draws=8, n_chains=1, random_state=0)


class Data:
    """Two regions, two variables and two regressors, each of its own size."""

    def __init__(self, estimator, shape, is_disguised):
        rng = np.random.default_rng(0)
        index = pd.MultiIndex.from_product([["north", "south"], QUARTERS], names=["region", "time"])
        X = pd.DataFrame(rng.normal(size=(len(index), 2)), index, ["price", "heat"])
        noise = rng.normal(size=(len(index), 3))
        values = 20 + 2 * X.to_numpy() + noise[:, :2] + noise[:, 2:]
        y = pd.DataFrame(values * [1, 7] * np.repeat([[1], [50]], 30, 0), index, ["units", "value"])
        takes_tables = isinstance(estimator, BaseForecaster) and estimator.get_tag(
            "capability:multivariate"
        )
        if shape != "panel":
            y, X = y.loc["north"], X.loc["north"]
        if shape == "series" or (shape == "panel" and not takes_tables):
            y = y[["units"]]
        self._y = y
        self._X = None if takes_tables else X
        self._is_disguised = is_disguised
        self._n_calls = 0

    def at(self, labels):
        """Return y at these labels, and all of X. Each call turns a disguised order round."""
        self._n_calls += 1
        y = self._y[self._y.index.get_level_values(-1).isin(labels)]
        if not self._is_disguised:
            return y, self._X
        is_turned = self._n_calls % 2 == 1
        if self._X is None:
            return self._disguised(y, is_turned, is_turned), None
        # The order of X's columns in the first fit changes the draws: see test_invariance.py.
        return self._disguised(y, is_turned, is_turned), self._disguised(
            self._X, not is_turned, self._n_calls > 1
        )

    def _disguised(self, frame, turns_keys, turns_columns):
        if turns_keys and frame.index.nlevels > 1:
            frame = pd.concat([frame.loc[["south"]], frame.loc[["north"]]])
        frame = frame.iloc[:, ::-1] if turns_columns else frame
        return frame.rename(index=ALIASES, columns=ALIASES)


def undisguised(table):
    """Give a result its plain names, in one order."""
    names = {alias: name for name, alias in ALIASES.items()}
    table = table.rename(index=names, columns=names)
    return table.sort_index().sort_index(axis=1)


# The ways in. Each returns the fitted estimator, and any results that came on the way.


def by_fit(estimator, data):
    return estimator.fit(*data.at(OLD)), {}


def by_update(estimator, data):
    return estimator.fit(*data.at(OLD)).update(*data.at(NEW)), {}


def by_update_without_a_refit(estimator, data):
    return estimator.fit(*data.at(OLD)).update(*data.at(NEW), update_params=False), {}


def by_update_predict(estimator, data):
    estimator.fit(*data.at(OLD))
    y, X = data.at(NEW)
    splitter = ExpandingWindowSplitter([1], initial_window=1)
    rolled = estimator.update_predict(y, splitter, X, update_params=False, reset_forecaster=False)
    return estimator, {"update_predict": rolled}


def by_a_composite(estimator, data):
    if isinstance(estimator, BaseForecaster):
        composite = TransformedTargetForecaster([estimator])
    else:
        composite = estimator * plain_forecaster()
    composite.fit(*data.at(OLD)).update(*data.at(NEW), update_params=False)
    X = data.at(NEW)[1]
    return None, {
        "predict": composite.predict(AHEAD, X),
        "predict_interval": composite.predict_interval(AHEAD, X),
    }


# The ways out


def of_a_forecaster(model, data):
    y, X = data.at(OLD)
    results = {
        name: getattr(model, name)(AHEAD, X)
        for name in ("predict", "predict_interval", "predict_quantiles", "predict_var")
    }
    results["sample_paths"] = model.sample_paths(AHEAD, X, n_paths=3)
    results["predict_residuals"] = model.predict_residuals(y, X)
    if hasattr(model, "effects"):
        results["effects"] = model.effects(AHEAD, X)
        results["sample_components"] = model.sample_components("trend", n_paths=2)
    with suppress(NotImplementedError):  # sktime offers none for several series
        results["predict_proba"] = model.predict_proba(AHEAD, X).mean()
    with suppress(AttributeError):
        keys = ["target", "source", "kind", "lag"]
        results["inclusion_"] = model.inclusion_.set_index(keys)
    return results


def of_a_transformer(transformer, data):
    return {
        name: getattr(transformer, name)(data.at(QUARTERS)[0])
        for name in ("transform", "inverse_transform")
    }


def of_a_selector(selector, data):
    return {"probabilities_": selector.probabilities_}


COMMON_WAYS = [by_fit, by_update, by_a_composite]
INTERFACES = {  # the shapes of data, the ways in, and the ways out
    BaseForecaster: (
        ["table", "panel"],
        [*COMMON_WAYS, by_update_without_a_refit, by_update_predict],
        of_a_forecaster,
    ),
    BaseTransformer: (
        ["table", "panel"],
        [*COMMON_WAYS, by_update_without_a_refit],
        of_a_transformer,
    ),
    BaseParamFitter: (["series"], COMMON_WAYS, of_a_selector),
}


def interface_of(kind):
    (interface,) = (each for base, each in INTERFACES.items() if issubclass(kind, base))
    return interface


def cases():
    for kind in ESTIMATORS:
        shapes, ways_in, _ = interface_of(kind)
        yield from ((kind, shape, way_in) for shape in shapes for way_in in ways_in)


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        tables = (undisguised(each[name]) for each in (found, expected))
        pd.testing.assert_frame_equal(*tables, rtol=1e-9, obj=name, check_column_type=False)


@pytest.mark.parametrize(("kind", "shape", "way_in"), list(cases()))
def test_names_and_order_change_no_result(kind, shape, way_in):
    def results(is_disguised):
        data = Data(quick(kind), shape, is_disguised)
        fitted, on_the_way = way_in(quick(kind), data)
        return on_the_way | ({} if fitted is None else interface_of(kind)[2](fitted, data))

    assert_same(results(is_disguised=True), results(is_disguised=False))


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_neither_a_refused_update_nor_saving_changes_a_result(kind):
    shapes, _, ways_out = interface_of(kind)
    data = Data(quick(kind), shapes[-1], is_disguised=False)
    estimator = quick(kind).fit(*data.at(OLD))
    expected = ways_out(estimator, data)
    y, X = data.at(NEW)
    spoilt = y.copy()
    spoilt.iloc[-1, -1] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        estimator.update(spoilt, X)
    assert_same(ways_out(pickle.loads(pickle.dumps(estimator)), data), expected)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_warning_points_at_the_line_of_the_user(kind):
    # Times of day that never appear are worth a warning from deep inside any fit.
    hours = pd.date_range("2024-01-01", periods=24 * 8, freq="h")
    hours = hours[~hours.hour.isin([3, 9, 15, 21])]
    y = pd.Series(np.random.default_rng(0).normal(20, 1, len(hours)), hours)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        quick(kind).fit(y[:-2]).update(y[-2:])
    ours = [each for each in caught if issubclass(each.category, UserWarning)]
    assert ours
    assert {each.filename for each in ours} == {__file__}
