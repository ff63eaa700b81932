"""Series that are never negative, bounded, closed at times, or small counts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss

from tests.kinds import FORECASTERS, every_forecaster, few_draws, make
from tests.reference import Z, assert_share
from tests.series import YEAR, auto, bands, daily, monthly, sales, width

pytestmark = few_draws


def parts(seed=0, n=48):
    rng = np.random.default_rng(seed)
    return monthly(rng.integers(1, 6, n) * (rng.random(n) < 0.25))


def outputs(model, fh=YEAR):
    quantiles = model.predict_quantiles(fh, alpha=[0.001, 0.1, 0.5, 0.9, 0.999]).to_numpy()
    assert (np.diff(quantiles) >= 0).all()
    distribution = model.predict_proba(fh)
    rest = model.predict(fh), distribution.mean(), distribution.sample(5)
    paths = model.sample_paths(fh, n_paths=50)
    return np.hstack([np.ravel(each) for each in (quantiles, *rest, paths)])


@pytest.mark.parametrize("last", [0, 0.02])
def test_sales_that_fade_stay_at_or_above_zero(last):
    y = sales(60) * np.linspace(1, last, 60)
    assert outputs(auto().fit(y)).min() >= 0
    assert outputs(auto(bounds=None, boxcox=None).fit(y)).min() < -100


@pytest.mark.parametrize("closed", [(6,), (0, 3)])
def test_closed_days_stay_zero_and_the_others_are_unharmed(closed):
    truth = daily(np.linspace(100, 300, 328))
    y = truth * (1 + 0.03 * np.random.default_rng(0).normal(size=328))
    is_closed = y.index.weekday.isin(closed)
    model = auto().fit(y.mask(is_closed, 0)[:300])
    forecast, shut = bands(model, range(1, 29)), is_closed[300:]
    assert not forecast[:, shut].any()
    assert not model.sample_paths(range(1, 29))[shut].any(axis=None)
    assert forecast[1, ~shut] == pytest.approx(truth[300:][~shut], rel=0.04)
    assert np.mean(forecast[2] - forecast[0], where=~shut) < 60


def test_a_shop_that_opens_only_in_december():
    y = sales(72).where(lambda y: y.index.month == 12, 0)
    forecast = bands(auto().fit(y))
    assert not forecast[:, :11].any()
    assert forecast[1, 11] == pytest.approx(1350, rel=0.05)


def test_an_opening_on_a_closed_day_is_taken_in_without_a_refit():
    y = daily(np.random.default_rng(0).normal(100, size=154))
    model = auto().fit(y.mask(y.index.weekday == 6, 0)[:140])
    assert "always zero" in model.explain().text
    model.update(y[140:], update_params=False)
    assert "always zero" not in model.explain().text


@pytest.mark.parametrize("n_zeros", [6, 30])
def test_zeros_before_a_launch_are_no_history(n_zeros):
    y = sales(60)
    model = auto().fit(y.mask(np.arange(60) < n_zeros, 0))
    np.testing.assert_allclose(bands(model), bands(auto().fit(y[n_zeros:])), rtol=1e-6)


def test_sparse_demand_keeps_its_first_zeros():
    y = parts()
    y[:8] = 0
    assert "launch" not in auto().fit(y).explain().text


def test_two_first_sales_give_tens_in_a_wide_interval():
    lower, median, upper = bands(auto().fit(monthly([0] * 58 + [3, 19])))[:, -1]
    assert lower < 3 < median < 100
    assert upper > 40


def test_one_sale_at_the_end_may_be_the_only_one():
    assert (bands(auto().fit(monthly([0] * 47 + [100])))[0] == 0).all()


@pytest.mark.parametrize("steps", [[20, 41], [12, 40]])
def test_two_sales_give_about_the_mean_demand(steps):
    y = monthly(np.zeros(48))
    y.iloc[steps] = 60.0
    assert 0.5 < auto(point="mean").fit(y).predict(range(1, 13)).mean() / y.mean() < 2


def test_one_sale_at_the_end_may_recur_all_year():
    assert (bands(auto().fit(monthly([0] * 47 + [100])))[2] > 20).all()


def test_a_series_that_has_stopped_is_forecast_as_stopped():
    y = sales(72).mask(np.arange(72) >= 60, 0)
    assert not auto().fit(y).predict_quantiles(YEAR, alpha=[0.025, 0.5, 0.75]).any(axis=None)


@pytest.mark.parametrize("seed", range(3))
def test_car_parts_get_whole_numbers(seed):
    model = auto().fit(parts(seed))
    values = np.append(bands(model), model.sample_paths(YEAR))
    assert (values == np.abs(values.round())).all()
    assert "negative_binomial" not in model.models_
    assert model.predict_proba([1]).mean().iloc[0, 0] == pytest.approx(0.75, abs=0.6)


def test_counts_and_the_floor_can_each_be_switched_off():
    assert (bands(auto(bounds=(0, None)).fit(parts()))[2] % 1 > 0).all()
    assert bands(auto(bounds=None).fit(parts())).min() < 0


def test_transforms_stay_available_with_a_zero(airline):
    y = airline.astype(float) ** 2
    y.iloc[3] = 0
    assert auto().fit(y).models_["boxcox"].head(10).notna().all()


@pytest.mark.parametrize("y", [sales(60), 1000 * parts(), sales(60) * np.linspace(1, 0, 60)])
def test_rescaling_rescales_the_forecast(y):
    expected = 1234.567 * bands(auto().fit(y * 1.0001))
    np.testing.assert_allclose(bands(auto().fit(y * 1.0001 * 1234.567)), expected, rtol=1e-3)


@every_forecaster
def test_a_share_levels_off_under_its_ceiling(kind):
    noise = 0.03 * np.random.default_rng(0).normal(size=96)
    y = monthly(100 * expit(np.linspace(-4, 4.9, 96) + noise))
    trend = {} if kind is FORECASTERS[-1] else {"D": 0, "Q": 0, "with_intercept": True}
    model = make(kind, bounds=(0, 100), **trend).fit(y[:60])
    assert model.predict(range(1, 37)).to_numpy() == pytest.approx(y[60:], abs=2)
    assert outputs(model, [36, 200]).max() <= 100


@every_forecaster
def test_values_outside_the_bounds_are_refused(kind):
    y = sales(48)
    with pytest.raises(ValueError, match=r"2010-12.*bounds"):
        make(kind, bounds=(0, 1300)).fit(y)
    with pytest.raises(ValueError, match=r"2013-12.*bounds"):
        make(kind, bounds=(0, 1500)).fit(y[:47]).update(2 * y[47:], update_params=False)


@pytest.mark.parametrize("bounds", [(1, 1), "positive", (0,), (0, "x")])
def test_wrong_bounds_are_refused(bounds):
    with pytest.raises((TypeError, ValueError), match="bounds"):
        auto(bounds=bounds).fit(sales(30))


def test_a_negative_value_in_an_update_lifts_the_inferred_floor():
    y = monthly(np.random.default_rng(0).normal(size=60).cumsum())
    y += 0.5 - y.min()
    later = monthly([-3, -4, -2, -3.5, -2.5, -4], "2015-01")  # too many for a fault
    model = auto(boxcox=None).fit(y).update(later, update_params=False)
    assert bands(model).min() < -4


@pytest.mark.filterwarnings("ignore")
@given(
    kind=st.sampled_from(FORECASTERS),
    seed=st.integers(0, 1000),
    bounds=st.sampled_from([(0, None), (None, 2.5), (-1, 1), (0, 100), (1e6, 1e6 + 3)]),
    outliers=st.booleans(),
)
def test_no_output_leaves_the_bounds(kind, seed, bounds, outliers):
    lower, upper = np.nan_to_num(np.array(bounds, float), nan=np.inf) * np.where(
        np.equal(bounds, None), [-1, 1], 1
    )
    walk = np.random.default_rng(seed).normal(size=40).cumsum()
    y = pd.Series(np.clip((bounds[0] or 0) + walk - walk.mean(), lower, upper))
    values = outputs(make(kind, sp=4, bounds=bounds, outliers=outliers).fit(y), [1, 2, 30])
    assert ((lower <= values) & (values <= upper)).all()


def counts(rng):
    return monthly(rng.negative_binomial(3, 3 / (3 + rng.uniform(0.3, 6)), 61)), "auto"


def shares(rng):
    latent = rng.normal() + np.convolve(rng.normal(size=90), 0.3 * 0.7 ** np.arange(30), "valid")
    return monthly(expit(latent)), (0, 1)


@pytest.mark.parametrize("simulate", [counts, shares])
def test_randomised_pit_values_are_uniform(simulate):
    rng, values = np.random.default_rng(0), []
    for _ in range(120):
        y, bounds = simulate(rng)
        step = auto(bounds=bounds, sp=1, n_draws=100).fit(y[:60]).predict_proba([1]).iat[0, 0]
        values.append(step.cdf(y.iloc[60]) - rng.random() * step.pmf(y.iloc[60]))
    assert stats.kstest(values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("y", [parts(), monthly(np.random.default_rng(0).poisson(12, 60))])
def test_scores_of_counts_match_a_direct_sum(y):
    model, grid = auto().fit(y), np.arange(600.0)
    distribution = model.predict_proba([1])
    masses = np.array([distribution.pmf(np.array([[k]])).iloc[0, 0] for k in grid])
    assert masses.sum() == pytest.approx(1, abs=1e-5)
    assert distribution.mean().iloc[0, 0] == pytest.approx(masses @ grid, rel=1e-3)
    paths = model.sample_paths([1], n_paths=20_000).to_numpy().ravel()
    for value in (0, 2, 14):
        truth = pd.DataFrame([[value]], distribution.index, distribution.columns, float)
        crps = ((masses.cumsum() - (grid >= value)) ** 2).sum()
        assert CRPS()(truth, distribution) == pytest.approx(crps, rel=1e-4)
        assert LogLoss()(truth, distribution) == pytest.approx(-np.log(masses[value]))
        assert_share(paths <= value, masses[: value + 1].sum())


def test_scores_with_masses_on_both_bounds_match_quadrature():
    y = monthly(np.clip(np.random.default_rng(0).normal(0.5, 0.4, 60), 0, 1))
    model = auto(bounds=(0, 1)).fit(y)
    distribution, grid = model.predict_proba([1]), (np.arange(2000) + 0.5) / 2000
    step = distribution.iat[0, 0]
    cdf, pdf = (np.array([method(x) for x in grid]) for method in (step.cdf, step.pdf))
    assert min(step.pmf(0.0), step.pmf(1.0)) > 0.02
    assert step.pmf(0.0) + pdf.mean() + step.pmf(1.0) == pytest.approx(1, abs=1e-3)
    assert step.mean() == pytest.approx(np.mean(1 - cdf), abs=1e-3)
    assert step.var() == pytest.approx(np.mean(2 * grid * (1 - cdf)) - step.mean() ** 2, abs=1e-3)
    slope = (step.cdf(0.3 + 1e-7) - step.cdf(0.3)) / 1e-7  # the density jumps at each knot
    for value, height in ((0.0, step.pmf(0.0)), (0.3, slope)):
        truth = pd.DataFrame([[value]], distribution.index, distribution.columns)
        crps = np.mean((cdf - (grid >= value)) ** 2)
        assert CRPS()(truth, distribution) == pytest.approx(crps, rel=1e-3)
        assert LogLoss()(truth, distribution) == pytest.approx(-np.log(height), abs=2e-3)
    paths = model.sample_paths([1], n_paths=20_000).iloc[0]
    assert abs((paths == 1).mean() - step.pmf(1.0)) < Z * (paths == 1).sem()
    assert width(model) <= 1


@pytest.mark.parametrize("n_zeros", [14, 60])
def test_a_stop_may_end_and_does_so_sooner_with_a_promotion(n_zeros):
    X = daily(np.arange(228 + n_zeros) % 50 < 7).to_frame("promotion")
    X.iloc[200:] = 0
    y = daily(np.random.default_rng(0).poisson(6 + 12 * X["promotion"]))
    y.iloc[200:] = 0
    model = auto().fit(y[: 200 + n_zeros], X)

    def chance_of_sales(plan):
        paths = model.sample_paths(range(1, 29), X.assign(promotion=plan), random_state=0)
        return (paths.sum() > 0).mean()

    assert 0.05 < chance_of_sales(0.0) < chance_of_sales(1.0)
    assert model.predict_quantiles([1], X, alpha=[0.5]).iloc[0, 0] == 0
