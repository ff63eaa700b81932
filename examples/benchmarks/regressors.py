"""Plant effects of regressors in simulated series, and see what is recovered.

python examples/benchmarks/regressors.py                 # every study
python examples/benchmarks/regressors.py curves --series 20
"""

import warnings

import numpy as np
import pandas as pd
from competitions import parser
from matplotlib.figure import Figure
from planted import auto, report
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from sktime_bsma.plotting import plot_response

# In sds of the innovations, of a column with unit variance.
CURVES = {
    "line": lambda x: x,
    "bend": lambda x: 2 * np.abs(x - 0.5),
    "saturation": lambda x: 2 * np.tanh(1.5 * x),
    "parabola": lambda x: 0.7 * x**2,
}


def autoregressions(rng: np.random.Generator, phi: float, *shape: int) -> np.ndarray:
    """Simulate stationary AR(1) columns with unit innovations."""
    innovations = rng.normal(size=shape)
    innovations[0] /= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], innovations, axis=0)


def selection(rng: np.random.Generator, count: int) -> None:
    """Give 3 of 30 columns a slope, on 120 months with AR(1) errors, and see which are found."""
    months, rows = pd.period_range("2010-01", periods=120, freq="M"), []
    for _ in range(count):
        persistent = autoregressions(rng, 0.7, 120, 31) * np.sqrt(1 - 0.7**2)
        designs = {
            "independent, slope 1": (rng.normal(size=(120, 30)), 1.0),
            "independent, slope 0.5": (rng.normal(size=(120, 30)), 0.5),
            "AR(1), correlated, slope 1": (0.8 * persistent[:, 1:] + 0.6 * persistent[:, :1], 1.0),
        }
        row = {}
        for name, (X, slope) in designs.items():
            real = rng.permutation(30) < 3
            y = 100 + X[:, real] @ rng.choice([-slope, slope], 3) + autoregressions(rng, 0.5, 120)
            model = auto().fit(pd.Series(y, months), pd.DataFrame(X, months))
            found = model.regressors_["probability"].to_numpy() > 0.5
            row |= {f"{name}: real": found[real].mean(), f"{name}: idle": found[~real].mean()}
        rows.append(row)
    print("Share of columns with a probability over 0.5")
    report(rows)


def band(model: object, column: str) -> pd.DataFrame:
    """Read the 95% band that `plot_response` draws: its least and greatest change by value."""
    ax = plot_response(model, column, ax=Figure().subplots()).axes[0]
    values, changes = ax.collections[0].get_paths()[0].vertices.T
    return pd.Series(changes).groupby(values).agg(["min", "max"])


def curves(rng: np.random.Generator, count: int) -> None:
    """Plant a curve in a year of days with AR(1) errors, and see how much of it the band holds."""
    days, rows = pd.date_range("2021-01-01", periods=365), []
    for _ in range(count):
        whole, inner = {}, {}
        for name, curve in CURVES.items():
            x = pd.Series(rng.normal(size=365), days, name="x")
            y = 100 + curve(x) + autoregressions(rng, 0.5, 365)
            ends = band(auto().fit(y, x.to_frame()), "x")
            values = ends.index.to_series()
            held = (curve(values) - curve(x.median())).between(ends["min"], ends["max"])
            whole[name] = held.mean()
            inner[name] = held[values.between(*x.quantile([0.1, 0.9]))].mean()
        row = {}
        for span, shares in (("whole range", whole), ("between the deciles", inner)):
            row |= {f"{span}: {name}": share for name, share in shares.items()}
            row[f"{span}: all"] = np.mean(list(shares.values()))
        rows.append(row)
    print("Share of the curve inside the 95% band")
    report(rows)


STUDIES = {each.__name__: each for each in (selection, curves)}

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}")
    arguments.add_argument("--series", type=int, default=100, help="of each design or curve")
    args = arguments.parse_args()
    if unknown := set(args.studies) - set(STUDIES):
        arguments.error(f"unknown studies {sorted(unknown)}")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for study in args.studies or STUDIES:
            print(f"\n{study}")
            STUDIES[study](np.random.default_rng(0), args.series)
