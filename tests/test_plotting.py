import matplotlib.pyplot as plt
import numpy as np
import pytest

from sktime_bsma import (
    AutoBayesianSARMAForecaster,
    BayesianOrderSelector,
    BayesianSMAForecaster,
    plotting,
)


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_fan_shows_the_forecast_and_its_bands(airline, airline_fit):
    (ax,) = plotting.plot_forecast(
        airline_fit, range(1, 13), coverage=[0.5, 0.9], y_true=airline[-3:]
    ).axes
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), airline_fit.predict(range(1, 13)))
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(airline_fit.predict_interval(coverage=0.9).max(axis=None))


@pytest.mark.parametrize(
    ("kind", "tolerance"),
    # The automatic forecaster's density has steps, which the trapezoid rule rounds off.
    [(BayesianSMAForecaster, 1e-4), (AutoBayesianSARMAForecaster, 1e-2)],
)
def test_densities_integrate_to_one(airline, kind, tolerance):
    model = kind(d=1, D=1, random_state=0).fit(airline)
    figure = plotting.plot_predictive_densities(model, range(1, 6))
    areas = [np.trapezoid(ax.lines[0].get_ydata(), ax.lines[0].get_xdata()) for ax in figure.axes]
    np.testing.assert_allclose(areas, [0.998] * 5, atol=tolerance)


def test_the_fan_marks_the_outliers(airline):
    y = airline.mask(airline.index == "1955-03", 900)
    (ax,) = plotting.plot_forecast(AutoBayesianSARMAForecaster(random_state=0).fit(y), [1]).axes
    assert 900 in next(line for line in ax.lines if line.get_label() == "spike").get_ydata()


def test_effects_get_a_panel_each(airline):
    model = AutoBayesianSARMAForecaster(random_state=0).fit(airline)
    table, (top, *below) = (
        model.effects(range(-30, 7)),
        plotting.plot_effects(model, range(-30, 7)).axes,
    )
    titles = [ax.get_title("left") for ax in below]
    assert titles == ["Time of year", "Trading days", "Easter", "Shocks"]
    np.testing.assert_allclose(top.lines[0].get_ydata()[:31], airline[-31:])
    heights = [segment[1, 1] for segment in below[1].collections[0].get_segments()]
    np.testing.assert_allclose(heights, table["trading_day"])


def test_effects_of_a_plain_model_are_the_baseline_alone(airline, airline_fit):
    (ax,) = plotting.plot_effects(airline_fit).axes
    np.testing.assert_allclose(ax.lines[1].get_ydata(), airline)


def test_counts_get_bars_and_a_bound_its_mass():
    y = np.random.default_rng(0).poisson(1.0, 60)
    counts, floored = (
        plotting.plot_predictive_densities(
            AutoBayesianSARMAForecaster(sp=1, bounds=bounds, random_state=0).fit(y), [1]
        ).axes[0]
        for bounds in ("auto", (0, None))
    )
    assert sum(bar.get_height() for bar in counts.patches) == pytest.approx(1, abs=0.002)
    assert floored.texts[0].get_text().endswith("%")


def test_traces_have_a_line_per_chain(airline_fit):
    figure = plotting.plot_trace(airline_fit.posterior_, ["sigma2"])
    lines = np.ravel([line.get_ydata() for line in figure.axes[0].lines])
    np.testing.assert_array_equal(lines, airline_fit.posterior_.draws["sigma2"])


def test_titles_state_the_tests(airline_fit):
    lower, upper = airline_fit.interaction_test().iloc[0][["lower", "upper"]]
    assert (
        f"({lower:.2f}, {upper:.2f})" in plotting.plot_interaction(airline_fit).axes[0].get_title()
    )
    p_value = airline_fit.posterior_.diagnostics()["ljung_box"]["p_value"].item()
    assert f"{p_value:.2f}" in plotting.plot_residuals(airline_fit).axes[1].get_title()


def test_order_probabilities(airline):
    (ax,) = plotting.plot_order_probabilities(BayesianOrderSelector().fit(np.log(airline))).axes
    cells = ax.images[0].get_array()
    assert cells.shape == (3, 4)
    assert cells.sum() == pytest.approx(1)
    assert cells[1, 1] == cells.max()


def test_given_axes_are_used(airline_fit):
    figure, axes = plt.subplots(1, 3)
    assert plotting.plot_residuals(airline_fit, axes) is figure
    with pytest.raises(ValueError, match="6 axes"):
        plotting.plot_trace(airline_fit, axes=axes)
