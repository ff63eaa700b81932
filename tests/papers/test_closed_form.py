"""Smadi and Abu-Taleb's posteriors against quadrature."""

import numpy as np
import pytest
from scipy import optimize, signal, stats

from sktime_bsma import InverseGammaPrior, NormalPrior, Prior, closed_form_ma, simulate_sarma
from tests.reference import grid_moments, midpoints

VARIANCE = InverseGammaPrior(2, 5)


def lagged_errors(y, q):
    def errors(theta):
        return signal.lfilter([1], np.r_[1, theta], y)

    estimate = optimize.least_squares(errors, np.zeros(q), xtol=1e-12).x
    assert np.abs(np.roots(np.r_[1, estimate])).max() < 1
    return np.column_stack(
        [np.r_[np.zeros(lag), errors(estimate)[:-lag]] for lag in range(1, q + 1)]
    )


@pytest.mark.parametrize("invertible", [False, True])
@pytest.mark.parametrize(
    "prior",
    [
        None,
        Prior(sigma2=VARIANCE),
        Prior(theta=NormalPrior(0.4, sd=0.3, scaled=True), sigma2=VARIANCE),
    ],
)
def test_first_order(prior, invertible):
    y = simulate_sarma(25, theta=0.7, sigma2=4, random_state=0).to_numpy()
    theta = midpoints(*((-1, 1) if invertible else (-2, 3.5)), 1500)[:, None]
    log_sigma2 = midpoints(-2, 5, 1500)
    sigma2 = np.exp(log_sigma2)
    squares = np.sum((y - theta * lagged_errors(y, 1)[:, 0]) ** 2, axis=1, keepdims=True)
    log_density = -(25 * log_sigma2 + squares / sigma2) / 2
    if prior is not None:
        log_density += stats.invgamma.logpdf(sigma2, 2, scale=5) + log_sigma2
    if prior is not None and prior.theta is not None:
        log_density += stats.norm.logpdf(theta, 0.4, 0.3 * np.sqrt(sigma2))

    summary = closed_form_ma(y, prior=prior, invertible=invertible).summary(coverage=0.9)
    np.testing.assert_allclose(
        summary[["mean", "sd"]], grid_moments(log_density, theta, sigma2), rtol=1e-3
    )
    for name, values in (("theta[1]", theta), ("sigma2", sigma2)):
        below = [values < limit for limit in summary.loc[name, ["lower", "median", "upper"]]]
        shares = [mean for mean, _ in grid_moments(log_density, *below)]
        np.testing.assert_allclose(shares, [0.05, 0.5, 0.95], atol=0.005)  # half a grid cell


def test_second_order():
    y = simulate_sarma(120, theta=[0.5, 0.3], random_state=0).to_numpy()
    grids = np.meshgrid(*[midpoints(-0.5, 1.5, 200)] * 2)
    squares = np.sum((y - np.dstack(grids) @ lagged_errors(y, 2).T) ** 2, axis=-1)
    expected = grid_moments(-60 * np.log(squares), *grids)
    np.testing.assert_allclose(
        closed_form_ma(y, q=2).summary()[["mean", "sd"]][:2], expected, rtol=1e-3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"q": 2, "invertible": True}, "q=1 only"),
        ({"q": 30}, "at least 35"),
        ({"prior": Prior(theta=NormalPrior(sd=1))}, "scaled=True"),
        ({"prior": Prior(phi=NormalPrior(sd=1))}, "phi"),
        ({"y": np.r_[np.ones(9), np.nan]}, "position 9"),
        ({"y": np.zeros(20)}, "no noise"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        closed_form_ma(**{"y": simulate_sarma(30, random_state=0), **arguments})
