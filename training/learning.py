"""Two passes over a corpus: one to learn the score, and one for the spread of what it averages."""

import multiprocessing
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

from sktime_bsma import AutoBayesianSARMAForecaster, PanelPrior
from sktime_bsma._auto.learnt import Numbers
from sktime_bsma._effects.screen.odds import learnt_odds
from sktime_bsma._threads import one_blas_thread
from training import odds
from training.cases import case_of
from training.corpus import Group, screened_windows
from training.descent import Problem, Schedule, descend
from training.examples import Example, score_example, spread_example
from training.objectives import score_problem, spread_problem
from training.window import Window

SCHEDULE = Schedule(n_descents=2, n_steps=6000, step_size=0.015)
_CHUNK = 32  # items that a worker takes at once, if there are many

Map = Callable[[Callable, list], list]


def count_odds(groups: list[Group], rng: np.random.Generator, n_jobs: int = -1) -> odds.Odds:
    """Return the screen's odds, which all that is learnt afterwards depends on."""
    with workers(n_jobs, odds.ALL_ARE_FAULTS) as mapped:
        outcomes = mapped(odds.outcome_of, screened_windows(groups, rng))
    return odds.odds_from([each for each in outcomes if each])


def learn(
    groups: list[Group],
    counted: odds.Odds,
    rng: np.random.Generator,
    schedule: Schedule = SCHEDULE,
    n_jobs: int = -1,
) -> dict[tuple[str, str], Numbers]:
    """Return the formulas, by solver and step."""
    with TemporaryDirectory() as folder, workers(n_jobs, counted) as mapped:
        cases, examples = first_pass(groups, Path(folder), mapped)
        scores = _solved(score_problem, examples, schedule, rng)
        examples = second_pass(cases, scores, mapped)
    spreads = _solved(spread_problem, examples, schedule, rng)
    steps = {"score": scores, "spread": spreads}
    return {(solver, step): each[solver] for solver in scores for step, each in steps.items()}


def first_pass(
    groups: list[Group], folder: Path, mapped: Map
) -> tuple[list[Path], dict[str, list[Example]]]:
    """Save the cases, which take gigabytes. Return their files, and the score's examples."""
    priors = mapped(_pretrained, [group.panel for group in groups])
    windows = [
        window if prior is None else replace(window, arguments={"panel_prior": prior})
        for group, prior in zip(groups, priors, strict=True)
        for window in group.windows
    ]
    # Series of one step and of like length share the exact solver's gains.
    windows.sort(key=lambda each: (str(getattr(each.train.index, "freq", None)), len(each.train)))
    paths = [folder / f"{number}.pickle" for number in range(len(windows))]
    examples = mapped(_score_example, list(zip(windows, paths, strict=True)))
    return list(compress(paths, examples)), _by_solver(filter(None, examples))


def second_pass(
    cases: list[Path], scores: dict[str, Numbers], mapped: Map
) -> dict[str, list[Example]]:
    """Return the spread's examples, by solver."""
    return _by_solver(mapped(partial(_spread_example, scores=scores), cases))


@contextmanager
def workers(n_jobs: int, counted: odds.Odds) -> Iterator[Map]:
    """Yield a map that runs on so many processes, or -1 for all, which screen with these odds."""
    n_workers = joblib.effective_n_jobs(n_jobs)
    if n_workers == 1:
        yield lambda function, items: [_quietly(function, counted, item) for item in items]
        return
    # joblib's workers restart as their memory grows, and a fork is not safe once JAX has run.
    with ProcessPoolExecutor(n_workers, multiprocessing.get_context("spawn")) as pool:

        def mapped(function: Callable, items: list) -> list:
            chunk = min(len(items) // _CHUNK + 1, _CHUNK)
            results = pool.map(partial(_quietly, function, counted), items, chunksize=chunk)
            return list(tqdm(results, total=len(items), disable=None))

        yield mapped


@one_blas_thread
def _quietly(function: Callable, counted: odds.Odds, item: Any) -> Any:
    with warnings.catch_warnings(action="ignore"), patch.dict(learnt_odds(), counted):
        return function(item)


def _pretrained(panel: pd.DataFrame | None) -> PanelPrior | None:
    if panel is None:
        return None
    return AutoBayesianSARMAForecaster(random_state=0).pretrain(panel).panel_prior_


def _score_example(job: tuple[Window, Path]) -> Example | None:
    window, path = job
    case = case_of(window)
    if case is None:
        return None
    path.write_bytes(pickle.dumps(case))
    return score_example(case)


def _spread_example(path: Path, scores: dict[str, Numbers]) -> Example:
    return spread_example(pickle.loads(path.read_bytes()), scores)


def _by_solver(examples: Iterable[Example]) -> dict[str, list[Example]]:
    by_solver: dict[str, list[Example]] = {}
    for example in examples:
        by_solver.setdefault(example.solver, []).append(example)
    return dict(sorted(by_solver.items()))


def _solved(
    problem_of: Callable[[list[Example]], Problem],
    examples: dict[str, list[Example]],
    schedule: Schedule,
    rng: np.random.Generator,
) -> dict[str, Numbers]:
    formulas = {}
    for solver, of_solver in examples.items():
        problem = problem_of(of_solver)
        formulas[solver] = Numbers(problem.names, descend(problem, schedule, rng))
    return formulas
