"""Forecast the airline passengers: print the posterior and the intervals, and save a fan chart."""

from sktime.datasets import load_airline

from sktime_bsma import BayesianSMAForecaster, plotting

y = load_airline()
next_year = range(1, 13)

forecaster = BayesianSMAForecaster(q=1, Q=1, d=1, D=1, boxcox=0, random_state=0).fit(y)
print(forecaster.summary().round(4), end="\n\n")
print(forecaster.predict_interval(next_year, coverage=0.95).round(0), end="\n\n")

totals = forecaster.sample_paths(next_year).sum()
print("Total for 1961: {:.0f} to {:.0f} (95%)".format(*totals.quantile([0.025, 0.975])))

plotting.plot_forecast(forecaster, range(1, 25)).savefig("airline.png", dpi=150)
print("Saved airline.png")
