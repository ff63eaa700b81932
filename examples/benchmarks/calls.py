"""Time every public call of every estimator, as a multiple of the time to fit and forecast.

    python examples/benchmarks/calls.py auto sma                # a small and a large input for each
    python examples/benchmarks/calls.py auto --inputs all       # every step, from years to minutes
    python examples/benchmarks/calls.py auto --inputs minutes --length 200000 --calls summary

Times are CPU seconds on one core, after a first run on a short series has loaded the compiled code.
Each call gets a fresh copy of the fit, so it gains nothing from earlier calls. The process is held
to 4 GB, which needs Linux.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import pickle
import resource
import signal
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from competitions import parser
from scipy.signal import lfilter
from sktime.split import ExpandingWindowSplitter

import sktime_bsma as bsma

MEMORY_CAP = 4 * 2**30
AHEAD = np.arange(1, 19)
FAR_AHEAD = np.arange(1, 1001)
SCENARIO = np.arange(1, 366)
N_NEW = 5  # values that are held back for the updates
N_PATHS = 100


class Input(NamedTuple):
    """A simulated series: its step, its length, and the periods of its cycles."""

    freq: str
    length: int
    periods: tuple[float, ...]


INPUTS = {
    "years": Input("Y", 40, ()),
    "quarters": Input("Q", 80, (4,)),
    "months": Input("M", 144, (12,)),
    "weeks": Input("W", 520, (52.18,)),
    "days": Input("D", 1461, (7, 365.25)),
    "hours": Input("h", 8760, (24, 168)),
    "five_minutes": Input("5min", 8640, (288, 2016)),
    "minutes": Input("min", 5000, (1440,)),
}


class Data(NamedTuple):
    """What a model is fitted to, and the values that follow."""

    seen: Any
    new: Any


Call = Callable[[Any, Data], object]


def simulated(kind: Input, n_columns: int) -> Data:
    """Simulate peaked cycles, a wandering level and autocorrelated noise."""
    n = kind.length + N_NEW
    rng = np.random.default_rng(0)
    cycles = sum(8 * np.exp(np.sin(2 * np.pi * np.arange(n) / each)) for each in kind.periods)
    level = 200 + rng.normal(size=n).cumsum() * 5 / np.sqrt(n)
    columns = {
        name: level + cycles + lfilter([1], [1, -0.6], rng.normal(size=n))
        for name in "abc"[:n_columns]
    }
    y = pd.DataFrame(columns, pd.period_range("1980-01-07", periods=n, freq=kind.freq))
    y = y.squeeze(axis=1)
    return Data(y[:-N_NEW], y[-N_NEW:])


def rolled(model: Any, data: Data) -> object:
    """Forecast a step ahead from each new value, without a refit."""
    windows = ExpandingWindowSplitter(fh=1, initial_window=1)
    return model.update_predict(data.new, windows, update_params=False)


def scenario(model: Any, data: Data) -> object:
    """Hold the first column at its last value."""
    labels = pd.period_range(data.new.index[0], periods=len(SCENARIO))
    given = pd.DataFrame({"a": data.seen["a"].iloc[-1]}, labels)
    return model.sample_paths(SCENARIO, n_paths=N_PATHS, given=given)


def method(name: str, *arguments: Any, **keywords: Any) -> Call:
    """Make the call of a method that needs no data."""
    return lambda model, _: getattr(model, name)(*arguments, **keywords)


def attribute(name: str) -> Call:
    """Make the reading of an attribute."""
    return lambda model, _: getattr(model, name)


OF_ALL: dict[str, Call] = {
    "get_fitted_params": method("get_fitted_params"),
    "pickle": lambda model, _: pickle.loads(pickle.dumps(model)),
    "update": lambda model, data: model.update(data.new),
}
OF_FORECASTERS: dict[str, Call] = OF_ALL | {
    "predict": method("predict", AHEAD),
    "predict_interval": method("predict_interval", AHEAD),
    "predict_quantiles": method("predict_quantiles", AHEAD),
    "predict_var": method("predict_var", AHEAD),
    "predict_proba": lambda model, _: model.predict_proba(AHEAD).mean(),
    "predict_residuals": method("predict_residuals"),
    "sample_paths": method("sample_paths", AHEAD),
    "predict_interval:far": method("predict_interval", FAR_AHEAD),
    "predict_var:far": method("predict_var", FAR_AHEAD),
    "sample_paths:far": method("sample_paths", FAR_AHEAD, n_paths=N_PATHS),
    "score": lambda model, data: model.score(data.new, fh=AHEAD[:N_NEW]),
    "update:no_refit": lambda model, data: model.update(data.new, update_params=False),
    "update_predict_single": lambda model, data: model.update_predict_single(data.new, AHEAD),
    "update_predict": rolled,
    "explain": method("explain"),
}
OF_UNIVARIATE: dict[str, Call] = OF_FORECASTERS | {
    "predict_var:cov": method("predict_var", AHEAD, cov=True),
    "summary": method("summary"),
    "diagnostics": lambda model, _: model.posterior_.diagnostics(),
    "interaction_test": method("interaction_test"),
    "effects": method("effects"),
    "components": method("components"),
    "components:coverage": method("components", coverage=0.9),
    "sample_components": method("sample_components", "trend", N_PATHS),
    "outliers_": attribute("outliers_"),
    "regressors_": attribute("regressors_"),
}
OF_FIXED_ORDERS: dict[str, Call] = OF_UNIVARIATE | {
    "log_likelihood": method("log_likelihood"),
    "compare": lambda model, _: bsma.compare({"one": model, "other": model}),
}
OF_AUGMENTED = OF_FIXED_ORDERS | {"multiplicativity_test": method("multiplicativity_test")}
OF_VECTOR = OF_FORECASTERS | {"inclusion_": attribute("inclusion_"), "sample_paths:given": scenario}
OF_SELECTOR = OF_ALL | {"outliers_": attribute("outliers_")}
OF_ADJUSTER: dict[str, Call] = OF_ALL | {
    "transform": lambda model, data: model.transform(data.seen),
    "inverse_transform": lambda model, data: model.inverse_transform(data.new),
}


class Subject(NamedTuple):
    """An estimator, its calls, and the large input that it gets by default."""

    estimator: Any
    calls: dict[str, Call]
    large: str = "days"
    n_columns: int = 1


SUBJECTS = {
    "auto": Subject(bsma.AutoBayesianSARMAForecaster(random_state=0), OF_UNIVARIATE, "hours"),
    "sma": Subject(bsma.BayesianSMAForecaster(random_state=0), OF_FIXED_ORDERS, "hours"),
    "sarma": Subject(bsma.BayesianSARMAForecaster(boxcox=0, random_state=0), OF_FIXED_ORDERS),
    "augmented": Subject(bsma.AugmentedSMAForecaster(random_state=0), OF_AUGMENTED),
    "vector": Subject(bsma.BayesianVectorSARMAForecaster(random_state=0), OF_VECTOR, n_columns=3),
    "selector": Subject(bsma.BayesianOrderSelector(), OF_SELECTOR),
    "adjuster": Subject(bsma.BayesianSeasonalAdjuster(), OF_ADJUSTER, "hours"),
}


def give_up(*_: object) -> None:
    """Stop the call that is being timed."""
    raise TimeoutError


def timed(action: Callable[[], object], patience: float) -> tuple[float, str]:
    """Return the CPU seconds, and what went wrong, if anything."""
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, patience)
    start = time.process_time()
    outcome = ""
    try:
        action()
    except (ValueError, NotImplementedError) as refusal:
        outcome = f"refused: {str(refusal)[:70]}"
    except MemoryError:
        outcome = "OUT OF MEMORY"
    except TimeoutError:
        outcome = "NOT FINISHED"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return time.process_time() - start, outcome


def fit_and_forecast(model: Any, data: Data) -> None:
    """Do the work that the calls are measured against."""
    model.fit(data.seen)
    if hasattr(model, "predict_interval"):
        model.predict_interval(AHEAD)


def load_compiled_code(subject: Subject) -> None:
    """Run what compiles or imports on first use, for a short and a long series."""
    for kind in (INPUTS["quarters"], INPUTS["days"]._replace(length=400)):
        model = subject.estimator.clone()
        fit_and_forecast(model, simulated(kind, subject.n_columns))
    if hasattr(model, "components"):
        model.components()
        model.summary()


def measure(name: str, step: str, options: Any) -> None:
    """Print a row for each call of one estimator on one input."""
    subject = SUBJECTS[name]
    kind = INPUTS[step]._replace(length=options.length or INPUTS[step].length)
    data = simulated(kind, subject.n_columns)
    model = subject.estimator.clone()
    unit, outcome = timed(partial(fit_and_forecast, model, data), options.patience)
    print(f"{name} on {kind.length:,} {step}: {unit:.3f} s to fit and forecast {outcome}")
    if outcome:
        return
    saved = pickle.dumps(model)
    for label, call in subject.calls.items():
        if options.calls and label not in options.calls:
            continue
        seconds, outcome = timed(partial(call, pickle.loads(saved), data), options.patience)
        if seconds >= options.above * unit or outcome:
            print(f"  {label:24}{seconds:8.3f} s {seconds / unit:6.1f}x  {outcome}", flush=True)


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("estimators", nargs="*", help=f"any of {', '.join(SUBJECTS)}")
    arguments.add_argument("--inputs", nargs="+", choices=[*INPUTS, "all"])
    arguments.add_argument("--length", type=int, help="in place of each input's usual one")
    arguments.add_argument("--calls", nargs="+", help="time only these")
    arguments.add_argument("--above", type=float, default=0, help="show only multiples above this")
    arguments.add_argument("--patience", type=float, default=60, help="the seconds for one call")
    options = arguments.parse_args()
    if unknown := set(options.estimators) - set(SUBJECTS):
        arguments.error(f"the estimators {sorted(unknown)} are unknown")
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    for name in options.estimators or SUBJECTS:
        load_compiled_code(SUBJECTS[name])
        steps = options.inputs or ["months", SUBJECTS[name].large]
        for step in INPUTS if "all" in steps else steps:
            measure(name, step, options)
