"""What the score and the spread are learnt on: forecast losses, through the package's formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import softmax

from sktime_bsma._auto.learnt import AXES, FIXED_AXES, Blocks, Names
from sktime_bsma._auto.outlook import Outlook
from sktime_bsma._auto.score import log_weights
from sktime_bsma._auto.spread import Signs, scores_of
from sktime_bsma._forecast.curves import LEVELS, Curves
from training.corpus import SIMULATED
from training.descent import Arrays, Problem
from training.examples import Example

_SIMULATED_SHARE = 0.55  # of the examples' weight
_SHRINKAGE = 5e-5
_LEAST = 0.01  # sd or unit, in naive errors, so that a series without noise has a finite loss
_ROUNDING = 0.1  # of the corner of an absolute value, in the example's unit

_FIRST_RATES = {"exact": 0.05, "streamed": 1.5}  # of each loss: a log score, or a log error
# The error alone cannot tell models apart that differ only in their sds, such as a random walk and
# a slow AR(1). So this share of the score's loss is a log score, with Student's tails.
_LOG_SCORE_SHARE = 0.3
_DEGREES_OF_FREEDOM = 4
# A simulated series is judged on this share of its noise, so that a plain miss stands out.
_NOISE_SHARE = 0.5
# Its unit is mostly the error of its true model, and a little that of a rough average.
_TRUE_WEIGHT = 1.3
_ROUGH_WEIGHT = 0.15

_BY_NOISE = 0.8  # the share of a step's unit that follows its own noise
_FIRST_SHARES = (0.4, 0.15, 0.15, 0.15, 0.15)  # of the shapes
# Until the descent says otherwise, the width is proportional to each of these.
_SIZES = ("error size", "size at the level")
# The tails count for more than in the quantile loss, since they decide whether intervals cover.
_LEVEL_WEIGHTS = np.gradient(LEVELS) / (LEVELS * (1 - LEVELS)) ** 0.75 / 2
_IS_DECILE = np.isclose(LEVELS, LEVELS.round(1))
# Quantile loss hardly minds where a thin tail lies, but the mean does. So where the true mean is
# known, its error adds to the loss with this weight.
_BIAS_WEIGHT = 0.5
_MEAN_WEIGHTS = Curves(np.eye(len(LEVELS))).mean()  # of the quantiles, in their integral


def score_problem(examples: list[Example]) -> Problem:
    """Set the score to minimise the absolute error of the average, and a log score."""
    names = examples[0].names
    data = _stacked(examples)
    rough_weights = softmax(data["log chances"], axis=1)
    rough_misses = np.einsum("ed,eds->es", rough_weights, data["misses"])
    noise = _NOISE_SHARE * data["noise"]
    rough_errors = np.abs(rough_misses[:, :, None] + noise).mean(axis=(1, 2))
    units = np.where(
        _are_simulated(examples),
        _TRUE_WEIGHT * np.abs(noise).mean(axis=(1, 2)) + _ROUGH_WEIGHT * rough_errors,
        (rough_errors + _task_means(examples, rough_errors)) / 2,
    )
    data["unit"] = np.maximum(units, _LEAST)
    start = _zeros("score", names)
    start["log rates"][:, names["facts"].index("constant")] = np.log(
        _FIRST_RATES[examples[0].solver]
    )
    # These stand in for the spread in the log score, and are no part of the table.
    start["width by facts"] = np.zeros(len(names["facts"]))
    start["width by lead"] = np.zeros(1)
    return Problem(names, _score_loss, jax.device_put(data), _weights(examples), start, _SHRINKAGE)


def spread_problem(examples: list[Example]) -> Problem:
    """Set the spread to minimise the quantile loss."""
    names = examples[0].names | FIXED_AXES
    data = _stacked(examples)
    # The unit must not depend on the window's own outcome, or intervals would learn to run narrow.
    log_sizes = data["signs"][..., names["signs"].index("error size")] + data["excess"]
    expected = np.sqrt(2 / np.pi) * (data["sd"] * np.exp(log_sizes)).mean(axis=1)
    usual = _task_means(examples, np.abs(data["errors"]).mean(axis=(1, 2)))
    unit = (expected + usual)[:, None] / 2
    # Where the true noise is known, a quiet step counts about as much as a noisy one.
    noise = np.ptp(np.quantile(data["errors"], [0.25, 0.75], axis=2), axis=0) + _LEAST**2 * unit
    data["unit"] = unit * (1 - _BY_NOISE + _BY_NOISE * noise / noise.mean(axis=1, keepdims=True))
    data["is simulated"] = _are_simulated(examples)
    start = _zeros("spread", names)
    start["shares"][names["contrasts"].index("constant")] = np.log(_FIRST_SHARES)
    start["width"][np.isin(names["signs"], _SIZES), names["facts"].index("constant")] = 1
    return Problem(names, _spread_loss, jax.device_put(data), _weights(examples), start, _SHRINKAGE)


def _score_loss(blocks: Blocks, example: Arrays) -> tuple[jax.Array, jax.Array]:
    features = (example[n] for n in ("facts", "model attributes", "response attributes", "losses"))
    weights = jax.nn.softmax(log_weights(blocks, *features) - example["log chances"])
    misses = (weights @ example["misses"])[:, None]  # of the true medians
    error = _size((misses + _NOISE_SHARE * example["noise"]) / example["unit"]).mean()

    errors = misses + example["noise"]
    log_sds = weights @ example["log sds"] + blocks["width by facts"] @ example["facts"]
    log_sds = log_sds + blocks["width by lead"] * example["log leads"]
    log_sds = jnp.logaddexp(log_sds, np.log(_LEAST))[:, None]
    squares = (errors / jnp.exp(log_sds)) ** 2 / _DEGREES_OF_FREEDOM
    log_score = jnp.mean(log_sds + (_DEGREES_OF_FREEDOM + 1) / 2 * jnp.log1p(squares))
    loss = (1 - _LOG_SCORE_SHARE) * error + _LOG_SCORE_SHARE * log_score
    return loss, jnp.abs(errors).mean()


def _spread_loss(blocks: Blocks, example: Arrays) -> tuple[jax.Array, jax.Array]:
    known = {"centre": 0 * example["sd"], "sd": example["sd"], "skew": example["skew"]}
    outlook = Outlook(**dict.fromkeys(Outlook._fields) | known)
    scores = scores_of(blocks, Signs(*(example[name] for name in Signs._fields)))
    quantiles = jnp.maximum(outlook.quantiles(scores), example["floor"][:, None])
    errors = example["errors"][:, :, None] - quantiles[:, None]  # (steps, outcomes, levels)
    pinball = (LEVELS * errors + jnp.maximum(-errors, 0)).mean(axis=1)  # (steps, levels)
    bias = errors.mean(axis=(0, 1)) @ _MEAN_WEIGHTS / example["unit"].mean()
    loss = (pinball @ _LEVEL_WEIGHTS / example["unit"]).mean()
    loss += _BIAS_WEIGHT * example["is simulated"] * _size(bias)
    return loss, 2 * pinball[:, _IS_DECILE].mean()


def _size(x: jax.Array) -> jax.Array:
    return jnp.sqrt(x**2 + _ROUNDING**2)


def _zeros(step: str, names: Names) -> Blocks:
    return {
        block: np.zeros((len(names[rows]), len(names[columns])))
        for block, (rows, columns) in AXES[step].items()
    }


def _stacked(examples: list[Example]) -> dict[str, np.ndarray]:
    return {
        name: np.array([each.arrays[name] for each in examples], np.float32)
        for name in examples[0].arrays
    }


def _are_simulated(examples: list[Example]) -> np.ndarray:
    return np.array([each.source == SIMULATED for each in examples])


def _weights(examples: list[Example]) -> np.ndarray:
    """Weigh all real examples alike, and all simulated ones."""
    is_simulated = _are_simulated(examples)
    shares = np.where(is_simulated, _SIMULATED_SHARE, 1 - _SIMULATED_SHARE)
    return shares / np.where(is_simulated, is_simulated.sum(), (~is_simulated).sum())


def _task_means(examples: list[Example], values: np.ndarray) -> np.ndarray:
    tasks = pd.Series([(each.source, each.task) for each in examples])
    return pd.Series(values).groupby(tasks).transform("mean").to_numpy()
