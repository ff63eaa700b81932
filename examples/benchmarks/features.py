"""Leave each feature out of the learnt table, and score on sets that training has not seen.

    python examples/benchmarks/features.py DIR
    python examples/benchmarks/features.py DIR --only 'trend|skew' --every 4

DIR has the folders `broad` and `wild`, and `library.csv.gz`. It needs the extra `train`.

Each cell is the change in a set's loss, in percent, so a feature that earns its place is positive.
The score is judged on the absolute error of its average, and the spread on the quantile loss. The
last two columns give the kind of simulated series that suffers most. The descent without a feature
goes on briefly from the full solution, and is compared with one that takes the same batches. Even
so, the score's cells for the small sets `young` and `pooled` have a noise of a point or two.
"""

import re
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import wild
from broad import load_broad
from competitions import parser

from sktime_bsma._auto.learnt import AXES, Blocks, Numbers

sys.path.append(str(Path(__file__).parents[2]))
from training.corpus import SIMULATED, Group, corpus, simulated_corpus
from training.descent import Problem, Schedule, descend, errors_of
from training.examples import Example
from training.learning import SCHEDULE, first_pass, second_pass, workers
from training.objectives import score_problem, spread_problem
from training.simulated_kinds import KINDS
from training.window import Window

_BRIEF = Schedule(n_descents=1, n_steps=200, step_size=0.012)
_FEATURE_AXES = ("facts", "model attributes", "response attributes", "signs", "contrasts")
_SERIES_PER_KIND = 24

Examples = dict[str, list[Example]]  # by solver


def unseen_groups(folder: Path, rng: np.random.Generator) -> list[Group]:
    """List the benchmarks' windows, with a set as a source, and new simulated series."""
    sets = {"broad": load_broad(folder / "broad")}
    sets["library"] = wild.load_library(folder / "library.csv.gz")
    for name in ("any", "drivers", "young", "pooled"):
        sets[name] = wild.load_wild_set(folder / "wild", name)
    windows = [
        Window(
            name,
            each.task,
            each.train,
            each.test.to_numpy(float)[:, None],
            each.X,
            {"panel_prior": wild.prior_of(each.siblings)} if each.siblings else {},
        )
        for name, of_set in sets.items()
        for each in of_set
    ]
    return [Group(windows), *simulated_corpus(_SERIES_PER_KIND * len(KINDS), 0, rng)]


def without(problem: Problem, step: str, axis: str, name: str) -> Blocks:
    """Mark the coefficients that are left when a feature goes."""
    free = {block: np.ones(values.shape) for block, values in problem.start.items()}
    for block, axes in AXES[step].items():
        rows, columns = ([(each, n) != (axis, name) for n in problem.names[each]] for each in axes)
        free[block] = np.outer(rows, columns).astype(float)
    return free


def study(step: str, seen: Examples, unseen: Examples, only: str) -> dict[str, Numbers]:
    """Print what each feature of one formula is worth, and return the full solutions."""
    problem_of = {"score": score_problem, "spread": spread_problem}[step]
    problems = {solver: problem_of(each) for solver, each in seen.items()}
    tests = {solver: problem_of(each) for solver, each in unseen.items()}
    full = {s: descend(each, SCHEDULE, np.random.default_rng(0)) for s, each in problems.items()}
    labels = pd.DataFrame([each[:2] for solver in unseen for each in unseen[solver]])

    def log_losses(axis: str, name: str) -> pd.Series:
        errors = []
        for solver, test in tests.items():
            free = without(problems[solver], step, axis, name)
            blocks = descend(problems[solver], _BRIEF, np.random.default_rng(1), full[solver], free)
            errors.append(errors_of(test, blocks))
        return np.log(pd.Series(np.concatenate(errors)).groupby([labels[0], labels[1]]).mean())

    features = dict.fromkeys(
        (axis, name)
        for problem in problems.values()
        for axis in _FEATURE_AXES
        for name in problem.names.get(axis, ())
        if name != "constant" and re.search(only, name)
    )
    control = log_losses("", "")
    rows = {}
    for feature in features:
        changes = 100 * (log_losses(*feature) - control)
        worst = {"worst kind": changes[SIMULATED].idxmax(), "its change": changes[SIMULATED].max()}
        rows[feature] = changes.groupby(level=0).mean().to_dict() | worst
    print(f"\n{step}", pd.DataFrame(rows.values(), list(rows)).round(2).to_string(), sep="\n")
    return {solver: Numbers(problems[solver].names, blocks) for solver, blocks in full.items()}


def main() -> None:
    """Print a table for the score, and one for the spread."""
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path)
    arguments.add_argument("--only", default="", help="a regular expression for the features")
    arguments.add_argument("--every", type=int, default=1, help="take one window in so many")
    args = arguments.parse_args()
    rng = np.random.default_rng(0)
    with (
        TemporaryDirectory() as seen_folder,
        TemporaryDirectory() as unseen_folder,
        workers(-1, {}) as mapped,
    ):

        def examples_of(groups: list[Group], folder: str) -> tuple[list[Path], Examples]:
            thinned = [Group(windows[:: args.every], panel) for windows, panel in groups]
            return first_pass(thinned, Path(folder), mapped)

        seen_cases, seen = examples_of(corpus(rng), seen_folder)
        unseen_cases, unseen = examples_of(unseen_groups(args.folder, rng), unseen_folder)
        scores = study("score", seen, unseen, args.only)
        seen = second_pass(seen_cases, scores, mapped)
        unseen = second_pass(unseen_cases, scores, mapped)
    study("spread", seen, unseen, args.only)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
