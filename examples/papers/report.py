"""What the scripts for the papers share: options, the papers' settings, and printing."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm


def parser(doc: str, n_series: int | None = None) -> argparse.ArgumentParser:
    """Make a parser, with the options of a simulation study if it has `n_series`."""
    arguments = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if n_series:
        arguments.add_argument("--series", type=int, default=n_series, help="series per model")
        arguments.add_argument("--jobs", type=int, default=1, help="worker processes")
    return arguments


def one_chain(sweeps: int, burn: int, thin: int) -> dict[str, Any]:
    """Return the arguments for one chain of the papers' sampler."""
    n_draws = (sweeps - burn) // thin
    return {
        "likelihood": "approximate",
        "n_chains": 1,
        "n_warmup": burn,
        "thin": thin,
        "n_draws": n_draws,
    }


def replicate(study: Callable[[np.random.Generator], Any], args: argparse.Namespace) -> np.ndarray:
    """Run `study` once per series, each with its own seed. A study counts fits that warn too."""

    def run(seed: int) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return study(np.random.default_rng(seed))

    seeds = tqdm(range(args.series), leave=False)
    return np.array(Parallel(args.jobs)(delayed(run)(seed) for seed in seeds))


def beside(title: str, published: dict[str, tuple[float, float]], ours: pd.DataFrame) -> None:
    """Print published means and sds beside the columns `mean` and `sd` of ours."""
    paper = pd.DataFrame(published, ["mean", "sd"]).T
    show(
        title,
        pd.concat({"published": paper, "ours": ours.loc[paper.index, ["mean", "sd"]]}, axis=1),
    )


def show(title: str, table: pd.DataFrame, digits: int = 4) -> None:
    """Print a table under a title."""
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)


def held_out(forecaster: Any, truth: np.ndarray) -> None:
    """Print how many held-out values fall inside their 95% intervals."""
    lower, upper = forecaster.predict_interval(range(1, len(truth) + 1), coverage=0.95).to_numpy().T
    print(f"Held-out values inside: {np.sum((lower <= truth) & (truth <= upper))} of {len(truth)}")
