"""Look for a cliff in the length of history, and for the cost of cycles that are not there.

    python examples/benchmarks/seasons.py months weeks days --plot history.png
    python examples/benchmarks/seasons.py absent --series 10

`months`, `weeks` and `days` forecast a year of simulated seasonal series from half a year of
history up to three. The series, the origin and the targets are the same at every length: history
grows at its old end, so a step shows the effect of one more value alone. Months and weeks visit
every length. Days visit every quarter year and the length after it, and every length within three
days of one, two and three years, so a cliff elsewhere shows only as a gap between those.

`absent` forecasts white noise and random walks at the defaults, and with no season at all.
"""

import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from competitions import LEVELS, parser, pinball, relative_change
from planted import auto
from threadpoolctl import threadpool_limits
from tqdm import tqdm

# The step, the steps in a year, and the default number of series.
GROWING = {"months": ("MS", 12, 60), "weeks": ("W", 365.25 / 7, 12), "days": ("D", 365.25, 12)}
# The step, the length and the horizon.
ABSENT = {
    "18 months": ("MS", 18, 12),
    "120 months": ("MS", 120, 12),
    "40 quarters": ("QS", 40, 8),
    "130 weeks": ("W", 130, 26),
    "500 days": ("D", 500, 56),
    "500 hours": ("h", 500, 48),
    "30 undated": (None, 30, 12),
    "120 undated": (None, 120, 12),
}
_ABSENT_SERIES, _FUTURES = 40, 200


def seasonal(rng: np.random.Generator, freq: str, period: float, n: int) -> pd.Series:
    """Simulate a season of about 20%, a level that wanders by 3% a year, and noise of 4%."""
    harmonics = np.arange(1, 6)
    angles = 2 * np.pi * (np.outer(np.arange(n), harmonics) / period + rng.random(5))
    season = np.cos(angles) @ (rng.uniform(0.1, 0.4) / harmonics**1.5)
    level = rng.normal(0, 0.03 / np.sqrt(period), n).cumsum()
    values = 100 * np.exp(season + level + rng.normal(0, 0.04, n))
    return pd.Series(values, pd.date_range("2015-01-01", periods=n, freq=freq))


def lengths_for(period: float) -> list[int]:
    """Return the lengths of history to visit."""
    if period < 100:
        return list(range(round(period / 2), round(3 * period) + 1))
    grid = {round(quarters * period / 4) + more for quarters in range(2, 13) for more in (0, 1)}
    runs = {round(years * period) + more for years in (1, 2, 3) for more in range(-3, 4)}
    return sorted(grid | runs)


def growing(rng: np.random.Generator, name: str, count: int | None) -> pd.Series:
    """Print and return the mean absolute error by length, and print its largest steps."""
    freq, period, default = GROWING[name]
    lengths, ahead, rows = lengths_for(period), round(period), []
    for _ in tqdm(range(count or default), leave=False, disable=None):
        y = seasonal(rng, freq, period, lengths[-1] + ahead)
        past, future = y.iloc[:-ahead], y.iloc[-ahead:]
        forecasts = (auto().fit(past.iloc[-n:]).predict(range(1, ahead + 1)) for n in lengths)
        rows.append([np.abs(each - future).to_numpy().mean() for each in forecasts])
    errors = pd.DataFrame(rows, columns=lengths)
    curve = errors.mean(skipna=False)
    steps = pd.DataFrame(
        {n: relative_change(errors[n], errors[n - 1]) for n in lengths if n - 1 in lengths},
        index=["change", "se"],
    ).T
    shown = sorted({round(halves * period / 2) for halves in range(1, 7)})
    print(f"Error over {len(errors)} series:", ", ".join(f"{curve[n]:.2f} at {n}" for n in shown))
    for label, n in (("rise", steps["change"].idxmax()), ("fall", steps["change"].idxmin())):
        change, se = steps.loc[n]
        print(f"Largest {label} in {len(steps)} steps: {change:+.1%} (se {se:.1%}), {n - 1} to {n}")
    return curve


def plot_curves(curves: dict[str, pd.Series], path: Path) -> None:
    """Draw the error by length, with a line at each whole year."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.6 * len(curves), 3), layout="constrained")
    axes = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    for ax, (name, curve) in zip(axes, curves.items(), strict=True):
        for years in (1, 2, 3):
            ax.axvline(years * GROWING[name][1], color="0.85", linewidth=0.8)
        ax.plot(curve, ".-", linewidth=0.8, markersize=3)
        ax.set_xlabel(f"{name} of history")
    axes[0].set(ylabel="mean absolute error", ylim=0)
    figure.savefig(path, dpi=120)
    print(f"Saved {path}")


def _with_and_without(
    rng: np.random.Generator, walks: bool, freq: str | None, n: int, ahead: int
) -> dict[str, float]:
    """Score both forecasts of one series on many futures, which takes out the luck of one."""
    past, futures = rng.normal(size=n), rng.normal(size=(_FUTURES, ahead))
    if walks:
        past, futures = past.cumsum(), past.sum() + futures.cumsum(axis=1)
    index = pd.date_range("2015-01-01", periods=n, freq=freq) if freq else None
    models = {"looking": auto(), "not looking": auto(sp=1, calendar_effects=None)}
    row = {}
    for label, model in models.items():
        model.fit(pd.Series(100 + past, index))
        deciles = model.predict_quantiles(range(1, ahead + 1), alpha=LEVELS[:9]).to_numpy().T
        row[label] = pinball(100 + futures.ravel(), np.tile(deciles, _FUTURES))
    return row | {"claimed": np.nan if freq else float(models["looking"].sp_ != 1)}


def absent(rng: np.random.Generator, count: int | None) -> None:
    """Print what looking adds to the pinball loss, and how often undated series get a period."""
    count, table = count or _ABSENT_SERIES, {}
    cases = list(product(("white noise", "random walk"), ABSENT))
    for kind, name in tqdm(cases, leave=False, disable=None):
        rows = pd.DataFrame(
            _with_and_without(rng, kind == "random walk", *ABSENT[name]) for _ in range(count)
        )
        cost, se = relative_change(rows["looking"], rows["not looking"])
        table[kind, name] = {"cost %": cost, "se": se, "claimed %": rows["claimed"].mean()}
    table = 100 * pd.DataFrame(table).T
    overall = table.mean()
    overall["se"] = np.linalg.norm(table["se"]) / len(table)
    table.loc[("all", ""), :] = overall
    print(f"{count} series in each row", table.round(2).to_string(na_rep=""), sep="\n")


def main() -> None:
    """Run the studies that are named, or all."""
    studies = [*GROWING, "absent"]
    arguments = parser(__doc__)
    arguments.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}")
    arguments.add_argument("--series", type=int, help="in each curve, or in each row of absent")
    arguments.add_argument("--plot", type=Path, help="save a picture of the curves here")
    args = arguments.parse_args()
    if unknown := set(args.studies) - set(studies):
        arguments.error(f"unknown studies {sorted(unknown)}")
    curves = {}
    for study in args.studies or studies:
        print(f"\n{study}", flush=True)
        if study in GROWING:
            curves[study] = growing(np.random.default_rng(0), study, args.series)
        else:
            absent(np.random.default_rng(0), args.series)
    if args.plot and curves:
        plot_curves(curves, args.plot)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # such as those of an index that tells no period
    with threadpool_limits(1):
        main()
