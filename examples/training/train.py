"""Learn the automatic forecaster's score and spread, and write sktime_bsma/_auto/learnt.json.

    python examples/training/train.py DIR
    python examples/training/train.py DIR --hold-out 'library|ett2|Tourism'

DIR has the folders `wild`, `field` and `vector`, `library.csv.gz` and `m4_hourly_sample.csv`, as
docs/benchmarks.md describes them. It needs the extra `train`. With `--hold-out`, the sources that
match are left out and then scored, and no table is written: that is how to choose between designs.

The score is learnt first, mostly on the absolute error of the average. The spread is then learnt on
the quantile loss of that same average, as the forecaster itself computes it.
"""

import argparse
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from corpus import corpus
from descent import learn_score, learn_spread
from examples_of import case_of, score_examples, spread_examples
from joblib import Parallel, delayed
from tqdm import tqdm

import sktime_bsma

SOLVERS = ("exact", "streamed")
TABLE = Path(sktime_bsma.__file__).parent / "_auto" / "learnt.json"


def gathered(function, items: list, *arguments) -> list:
    """Call a function on every item, on all cores."""
    # joblib's default workers restart as their memory grows, and lose the gains that they share.
    jobs = (delayed(function)(each, *arguments) for each in tqdm(items, disable=None))
    return Parallel(n_jobs=-1, backend="multiprocessing", batch_size=32)(jobs)


def learn(step: str, examples: list[dict], hold_out: str | None) -> dict[str, dict]:
    """Learn one step for each solver, and print each source's loss."""
    numbers = {}
    for solver in SOLVERS:
        own = [each[solver] for each in examples if solver in each]
        sources = pd.Series([each["source"] for each in own])
        is_held = sources.str.contains(hold_out) if hold_out else sources != sources
        numbers[solver], scores = (learn_score if step == "score" else learn_spread)(own, ~is_held)
        table = pd.DataFrame(scores).groupby([is_held.rename("held out"), sources]).mean()
        print(
            f"\n{solver} {step}",
            table.round(3).to_string(),
            table.groupby(level=0).mean(),
            sep="\n",
        )
    return numbers


def write(score: dict[str, dict], spread: dict[str, dict]) -> None:
    """Write each row of the table on a line of its own."""
    table = {solver: {"score": score[solver], "spread": spread[solver]} for solver in SOLVERS}
    text = json.dumps(table, indent=1, default=lambda row: np.round(row, 3).tolist())
    TABLE.write_text(re.sub(r"\[[^\]]*\]", lambda row: re.sub(r"\n *", "", row[0]), text) + "\n")


def main() -> None:
    """Take the two passes over the corpus."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--hold-out", help="a regular expression")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = [each for each in gathered(case_of, corpus(args.folder)) if each]
    cases.sort(key=lambda each: str(each.prepared.support.limits))  # neighbours share their gains
    score = learn("score", gathered(score_examples, cases), args.hold_out)
    spread = learn("spread", gathered(spread_examples, cases, score), args.hold_out)
    if not args.hold_out:
        write(score, spread)
        print(f"Learnt from {len(cases):,} windows, and wrote {TABLE.name}.")


if __name__ == "__main__":
    main()
