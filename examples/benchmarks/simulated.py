"""Score the automatic forecaster on simulated series of plain kinds, beside their true models.

    python examples/benchmarks/simulated.py --series 1400 --plot worst.png

A series' loss is the expected pinball loss at the deciles, over that of its true model, which knows
its own parameters and state. The seed is not the one that the training corpus has.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from competitions import LEVELS, parser
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sktime_bsma import AutoBayesianSARMAForecaster

sys.path.append(str(Path(__file__).parents[2]))
from training.simulator import Simulated, simulate

DECILES = LEVELS[:9]


def score(case: Simulated) -> dict:
    """Forecast one series, and score the deciles on all its futures."""
    model = AutoBayesianSARMAForecaster(random_state=0).fit(case.train, case.X)
    ours = (
        model.predict_quantiles(range(1, len(case.futures) + 1), case.X, alpha=DECILES).to_numpy().T
    )

    def loss(deciles: np.ndarray) -> float:
        errors, levels = case.futures - deciles[:, :, None], DECILES[:, None, None]
        return np.maximum(levels * errors, (levels - 1) * errors).mean()

    return {
        "kind": case.kind,
        "loss": loss(ours) / loss(np.quantile(case.futures, DECILES, axis=1)),
        "coverage": np.mean(
            (ours[0, :, None] <= case.futures) & (case.futures <= ours[-1, :, None])
        ),
        "deciles": ours,
    }


def plot_worst(cases: list[Simulated], results: pd.DataFrame, path: Path) -> None:
    """Draw the median and the 80% interval of the twenty series with the largest loss."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(18, 12), layout="constrained")
    worst = results.sort_values("loss", ascending=False).head(20)
    for ax, row in zip(figure.subplots(5, 4).flat, worst.itertuples(), strict=False):
        case = cases[row.Index]
        past, ahead = case.train.to_numpy()[-8 * len(case.futures) :], np.arange(len(case.futures))
        ax.plot(np.arange(-len(past), len(ahead)), np.append(past, case.futures[:, 0]), "k", lw=0.7)
        ax.fill_between(ahead, row.deciles[0], row.deciles[-1], alpha=0.3)
        ax.plot(ahead, row.deciles[4])
        step = getattr(case.train.index, "freqstr", "undated")
        ax.set_title(f"{case.kind}, {len(case.train)} of {step}: {row.loss:.1f}", loc="left")
    figure.savefig(path, dpi=80)


def main() -> None:
    """Print a row per kind."""
    arguments = parser(__doc__)
    arguments.add_argument("--series", type=int, default=1400)
    arguments.add_argument("--seed", type=int, default=1)
    arguments.add_argument("--plot", type=Path, help="save the worst twenty here")
    args = arguments.parse_args()
    cases = list(simulate(args.series, args.seed, n_futures=200))
    results = pd.DataFrame([score(each) for each in tqdm(cases, leave=False, disable=None)])
    kinds = results.groupby("kind", sort=False)
    table = kinds["loss"].agg(median="median", worst="max")
    print(table.assign(coverage=kinds["coverage"].mean()).round(2).to_string())
    if args.plot:
        plot_worst(cases, results, args.plot)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
