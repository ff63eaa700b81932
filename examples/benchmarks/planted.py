"""Plant shocks, calendar effects, counts and bounds in series, and see what is recovered.

python examples/benchmarks/planted.py                    # every study
python examples/benchmarks/planted.py typos --series 50
"""

import warnings

import numpy as np
import pandas as pd
from competitions import load_set, parser
from scipy import stats
from scipy.special import expit
from threadpoolctl import threadpool_limits

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianSMAForecaster, simulate_sarma

YEAR = range(1, 13)
AIRLINE = {"theta[1]": -0.4, "Theta[1]": -0.6, "sigma2": 1.0}


def auto(**arguments: object) -> AutoBayesianSARMAForecaster:
    """Make the automatic forecaster."""
    return AutoBayesianSARMAForecaster(random_state=0, **arguments)


def fixed(**arguments: object) -> BayesianSMAForecaster:
    """Make the airline model."""
    return BayesianSMAForecaster(**{"d": 1, "D": 1, "random_state": 0, **arguments})


def airline(rng: np.random.Generator, n: int = 144) -> pd.Series:
    """Simulate the airline model on months."""
    y = simulate_sarma(n, theta=-0.4, Theta=-0.6, sp=12, d=1, D=1, random_state=rng)
    return y.set_axis(pd.period_range("2005-01", periods=n, freq="M"))


def days(rng: np.random.Generator, n: int) -> pd.Series:
    """Simulate days with a weekly pattern that changes slowly."""
    y = simulate_sarma(n, theta=0.4, Theta=-0.8, sp=7, D=1, random_state=rng)
    return y.set_axis(pd.date_range("2019-01-01", periods=n))


def inside(model: BayesianSMAForecaster, truth: dict[str, float]) -> float:
    """Return the share of these parameters that their 95% intervals hold."""
    table, values = model.summary().loc[list(truth)], list(truth.values())
    return ((table["lower"] < values) & (table["upper"] > values)).mean()


def report(rows: list[dict[str, float]]) -> None:
    """Print the mean of each entry, with its standard error."""
    print(pd.DataFrame(rows).astype(float).agg(["mean", "sem"]).T.round(3).to_string(), flush=True)


def typos(rng: np.random.Generator, count: int) -> None:
    """Multiply one value of each M3 monthly series by ten, or leave it out."""
    rows = []
    for case in load_set("m3-monthly", count):
        at = np.arange(len(case.train)) == rng.integers(len(case.train))
        fits = {
            "MASE, value missing": auto().fit(case.train.mask(at)),
            "MASE, value times ten": auto().fit(case.train.mask(at, 10 * case.train)),
            "the same, outliers=False": auto(outliers=False).fit(case.train * (1 + 9 * at)),
        }
        errors = {name: fit.predict(range(1, 19)) - case.test for name, fit in fits.items()}
        rows.append({name: each.abs().mean() / case.scale for name, each in errors.items()})
    report(rows)


def shocks(rng: np.random.Generator, count: int) -> None:
    """Plant a spike or a shift of 6 sds, or none, or two spikes."""
    rows = []
    for _ in range(count):
        whole, steps = airline(rng, 156), np.arange(144)
        y, at, size, row = whole[:144], rng.integers(2, 142), rng.choice([-6, 6]), {}
        for name, make in (("automatic", auto), ("fixed", lambda: fixed(outliers=True))):
            for kind, shape in (("spike", steps == at), ("shift", steps >= at)):
                found = make().fit(y + size * shape).outliers_["kind"]
                row[f"{name}: {kind} found"] = found.get(y.index[at]) == kind
            model = make().fit(y)
            lower, upper = model.predict_interval(YEAR, coverage=0.95).to_numpy().T
            row[f"{name}: clean, lists one"] = len(model.outliers_) > 0
            row[f"{name}: clean, coverage"] = whole[144:].between(lower, upper).mean()
        spiked = y + 8 * np.isin(steps, rng.choice(144, 2, replace=False))
        row["parameters held, clean"] = inside(fixed().fit(y), AIRLINE)
        row["parameters held, two spikes"] = inside(fixed(outliers=True).fit(spiked), AIRLINE)
        row["the same, outliers=False"] = inside(fixed().fit(spiked), AIRLINE)
        rows.append(row)
    report(rows)


def calendar(rng: np.random.Generator, count: int) -> None:
    """Plant trading days, a yearly wave and events, of sizes that vary from series to series."""
    rows, dates = [], pd.date_range("2005-01-01", "2016-12-31")
    weekdays = pd.crosstab(dates.to_period("M"), dates.weekday)
    weekdays = weekdays.sub(weekdays.mean(axis=1), axis=0).to_numpy()
    for _ in range(count):
        sizes = rng.normal(size=7)
        model = fixed(calendar_effects=["trading_day"]).fit(airline(rng) + weekdays @ sizes)
        names = [f"trading_day[{day}]" for day in ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")]
        row = {
            "trading days held": inside(model, dict(zip(names, sizes - sizes.mean(), strict=True)))
        }

        y = days(rng, 1096)
        angles = 2 * np.pi * ((y.index - pd.Timestamp("2000")).days.to_numpy() + 0.5) / 365.2425
        waves = {(wave, k): rng.normal(scale=3 / k) for k in (1, 2, 3) for wave in (np.sin, np.cos)}
        y += sum(size * wave(k * angles) for (wave, k), size in waves.items())
        events = pd.Series(np.resize(list("abcdef"), 18), rng.choice(y.index, 18, replace=False))
        effects = dict(zip("abcdef", rng.normal(-4, 2, size=6), strict=True))
        y = y.add(events.map(effects), fill_value=0)
        model = fixed(d=0, calendar_effects=["year"], holidays=events).fit(y)
        row["year held"] = inside(
            model, {f"year[{wave.__name__} {k}]": size for (wave, k), size in waves.items()}
        )
        row["events held"] = inside(model, {f"holidays[{k}]": v for k, v in effects.items()})
        rows.append(row)
    report(rows)


def no_calendar(rng: np.random.Generator, count: int) -> None:
    """Look for calendar effects in series that have none."""
    for name, simulate, n, ahead in (("months", airline, 144, 12), ("days", days, 1096, 56)):
        errors = np.empty((count, 2))
        for row in errors:
            y = simulate(rng, n + ahead)
            for i, effects in enumerate(("auto", None)):
                forecast = auto(calendar_effects=effects).fit(y[:n]).predict(range(1, ahead + 1))
                row[i] = (forecast - y[n:]).abs().mean()
        change = (errors[:, 0] - errors[:, 1]) / errors[:, 1].mean()
        print(f"{name}: the error changes by {change.mean():+.2%} ({stats.sem(change):.2%})")


def calibration(rng: np.random.Generator, count: int) -> None:
    """Test that randomised PIT values, a step ahead, are uniform for counts and shares."""
    simulations = {
        "Poisson": lambda: (rng.poisson(rng.uniform(0.2, 15), 61), "auto"),
        "sparse orders": lambda: (rng.integers(1, 6, 61) * (rng.random(61) < 0.25), "auto"),
        "shares": lambda: (expit(0.3 * simulate_sarma(61, 0.8, random_state=rng) + 1.5), (0, 1)),
    }
    for name, simulate in simulations.items():
        values = np.empty(count)
        for i in range(count):
            y, bounds = simulate()
            y = np.asarray(y, dtype=float)
            step = auto(sp=1, bounds=bounds).fit(y[:60]).predict_proba([1]).iat[0, 0]
            values[i] = step.cdf(y[60]) - rng.random() * step.pmf(y[60])
        p_value, held = stats.kstest(values, "uniform").pvalue, np.abs(values - 0.5) < 0.475
        print(f"{name}: Kolmogorov-Smirnov p {p_value:.2f}; {held.mean():.3f} in the middle 95%")


STUDIES = {each.__name__: each for each in (typos, shocks, calendar, no_calendar, calibration)}

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}")
    arguments.add_argument("--series", type=int, help="by default 200 for typos, and else 500")
    args = arguments.parse_args()
    if unknown := set(args.studies) - set(STUDIES):
        arguments.error(f"unknown studies {sorted(unknown)}")
    warnings.simplefilter("ignore")  # a few of so many chains mix slowly
    with threadpool_limits(1):
        for study in args.studies or STUDIES:
            print(f"\n{study}")
            count = args.series or (200 if study == "typos" else 500)
            STUDIES[study](np.random.default_rng(0), count)
