"""Add one mishap to each window of the broad set, and compare with the window as it was.

    python examples/benchmarks/mishaps.py DIR
    python examples/benchmarks/mishaps.py DIR --subset 3 --chronos   # needs the extra chronos

`broad.py` describes the folder. A forecast is plainly wrong if its loss is over three times that of
its clean twin, and over three times the median loss of the twins from its source. The ratio is the
geometric mean of the loss over the twin's, with a tenth of that median added to both.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from broad import load_broad
from competitions import parser
from frontier import chronos
from scipy.stats import gmean, loguniform
from threadpoolctl import threadpool_limits
from tqdm import tqdm
from wild import DECILES, Window, measure, ours, select

from sktime_bsma import AutoBayesianSARMAForecaster

_PLAINLY = 3
_LATE_SHIFT = "shift, by an update without a refit"

Random = np.random.Generator
Method = Callable[[Window], np.ndarray]


def _steps(fewest: float, most: float, rng: Random) -> int:
    return int(loguniform.rvs(fewest, max(most, fewest + 1), random_state=rng))


def _gross_value(window: Window, rng: Random) -> float:
    """Draw one that lies from 20 to 2,000 sds above the median."""
    return window.train.median() + _steps(20, 2000, rng) * window.train.std()


def _overwritten(window: Window, age: int, length: int, value: float) -> Window:
    """Put a value into a run that ended `age` steps before the origin."""
    steps_back = np.arange(len(window.train))[::-1]
    is_hit = (age <= steps_back) & (steps_back < age + length)
    return replace(window, train=window.train.mask(is_hit, value))


def _bad_last_value(window: Window, rng: Random) -> Window:
    return _overwritten(window, 0, 1, rng.choice([_gross_value(window, rng), 0], p=[0.7, 0.3]))


def _bad_run(window: Window, rng: Random) -> Window:
    age = _steps(3, len(window.train) / 2, rng)
    return _overwritten(window, age, rng.integers(1, 7), _gross_value(window, rng))


def _spell(window: Window, rng: Random, is_stuck: bool) -> Window:
    age = _steps(3, len(window.train) / 3, rng)
    length = _steps(2, len(window.train) / 6, rng)
    held = window.train.ffill().bfill().iloc[-age - length]
    return _overwritten(window, age, length, held if is_stuck else 0)


def _launch(window: Window, rng: Random) -> Window:
    youngest = max(3 * window.lag, len(window.test), 12)
    age = min(_steps(youngest, 3 * youngest, rng), len(window.train) // 2)
    return _overwritten(window, age, len(window.train), 0)


def _age_of_shift(window: Window) -> int:
    return min(max(len(window.test), 16), len(window.train) // 3)


def _shift(window: Window, rng: Random) -> Window:
    """Multiply the level by 2 to 6, either way, or else raise it by 3 to 50 sds, for good."""
    factor = 1.0
    amount = 0.0
    if window.train.min() >= 0 and rng.random() < 0.7:
        factor = loguniform.rvs(2, 6, random_state=rng) ** rng.choice([-1.0, 1.0])
    else:
        amount = _steps(3, 50, rng) * window.train.std()
    is_new = window.train.index >= window.train.index[-_age_of_shift(window)]
    train = window.train.mask(is_new, factor * window.train + amount)
    test = factor * window.test + amount
    return replace(window, train=train, test=test, scale=factor * window.scale)


MISHAPS: dict[str, Callable[[Window, Random], Window]] = {
    "bad last value": _bad_last_value,
    "run of 1 to 6 bad values": _bad_run,
    "outage": partial(_spell, is_stuck=False),
    "stuck meter": partial(_spell, is_stuck=True),
    "launch": _launch,
    "shift": _shift,
    _LATE_SHIFT: _shift,
}


def ours_updated(window: Window) -> np.ndarray:
    """Fit before the shift, and take in the rest without a refit."""
    n_early = len(window.train) - _age_of_shift(window)
    model = AutoBayesianSARMAForecaster(random_state=0).fit(window.train[:n_early])
    model.update(window.train[n_early:], update_params=False)
    return model.predict_quantiles(range(1, len(window.test) + 1), alpha=DECILES).to_numpy().T


def study(windows: list[Window], method: Method, after_update: Method) -> pd.DataFrame:
    """Return a row for each kind of mishap, and one for them all."""
    rows = []
    for number, twin in enumerate(tqdm(windows, leave=False, disable=None)):
        kind = list(MISHAPS)[number % len(MISHAPS)]
        window = MISHAPS[kind](twin, np.random.default_rng(number))
        deciles = (after_update if kind == _LATE_SHIFT else method)(window)
        losses = measure(window, deciles)["loss"], measure(twin, method(twin))["loss"]
        rows.append((kind, twin.task, *losses))
    table = pd.DataFrame(rows, columns=["kind", "source", "loss", "twin"])
    usual = table.groupby("source")["twin"].transform("median")
    table["ratio"] = (table["loss"] + usual / 10) / (table["twin"] + usual / 10)
    table["plainly wrong"] = table["loss"] > _PLAINLY * np.maximum(table["twin"], usual)
    by_kind = pd.concat([table, table.assign(kind="all")]).groupby("kind", sort=False)
    return by_kind.agg({"ratio": gmean, "plainly wrong": "mean"})


def main() -> None:
    """Print the study."""
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path)
    arguments.add_argument("--subset", type=int, help="use this many windows of each source")
    arguments.add_argument("--chronos", action="store_true", help="run Chronos-2 too")
    args = arguments.parse_args()
    windows = select(load_broad(args.folder), subset=args.subset)
    results = {"ours": study(windows, ours, ours_updated)}
    if args.chronos:
        results["Chronos-2"] = study(windows, chronos, chronos)
    print(f"{len(windows)} windows", pd.concat(results, axis=1).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
