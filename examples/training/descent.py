"""Gradient descent on forecast loss, through the package's own two formulas."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import ndtr

from sktime_bsma._auto.fit import SPREAD_FACTS
from sktime_bsma._auto.score import log_priors_and_rates
from sktime_bsma._auto.spread import CONTRASTS, LEVELS, SCORES, Outlook, Signs, scores_of
from sktime_bsma._forecast.curves import Curves

_STEPS, _BATCH, _PACE = 4000, 128, 0.015
# What a squared departure from the start adds to the loss.
_SCORE_DECAY, _SPREAD_DECAY = 1e-4, 1.5e-4
_PRODUCT_DECAY = 5e-4  # more for a sign times a fact, which would mislead far from the corpus
# Of the weight. Short real series are plentiful, so the exact solver leans less on simulated ones.
_SIMULATED_SHARES = {"exact": 0.25, "streamed": 0.4}
# The error alone cannot tell models apart that differ only in their sds, such as a random walk and
# a slow AR(1). So this share of the score's loss is a log score, with Student's tails.
_LOG_SCORE_SHARE, _DOF = 0.25, 4
_LEAST = 0.01  # sd or unit, in naive errors, so that a series without noise has a finite loss
# A simulated series is judged on this share of its noise, so that a plain miss stands out, and
# against its true model. The power keeps one that nothing could forecast from taking over.
_NOISE_SHARE, _POWER = 0.5, 0.7
_SCORE_EMPHASIS = {"new slope": 2.5}  # which real series, whose old slope tends to return, outvote
# For the spread, the kinds that are about the noise count for more. One that has no noise would
# teach that large errors mean narrow intervals.
_ABOUT_NOISE = ("noise", "skewed noise", "changing noise", "big orders", "spikes by phase")
_EMPHASIS = dict.fromkeys(_ABOUT_NOISE, 4) | {"long, with errors by phase": 6, "flat": 0}
_EMPHASIS |= {"fading bursts": 3, "hours with a shock": 3}  # which teach how a band narrows again
_FIRST_RATES = {6: 0.05, 12: 1.5}  # by the number of losses: log scores, or log errors
_SHAPES = ("learnt", "lead", "phase", "longer phase", "level")
# A few wild series weigh little in a mean loss, but much in coverage. So on real series the levels
# are aimed wider, and so are the tails of all that have few cycles, which hide how wild they are.
_WIDER, _WIDER_IF_YOUNG = np.where(np.abs(SCORES) > 1.5, [[0.02], [0.2]], [[0.06], [0.0]])
_MEAN_WEIGHTS = Curves(np.eye(len(LEVELS))).mean()  # of the quantiles, in their integral
# The tails count for more than in the quantile loss, since they decide whether intervals cover.
_LEVEL_WEIGHTS = np.gradient(LEVELS) / (LEVELS * (1 - LEVELS)) ** 0.75


def learn_score(examples: list[dict], is_used: pd.Series) -> tuple[dict, dict]:
    """Return the labelled numbers, and each example's error and log score."""
    responses, models, facts, losses = examples[0]["names"]
    data = _stacked(examples, "context", "models", "responses", "losses", "offsets", "errors")
    data |= _stacked(examples, "log sds", "noise", "log leads")
    rough = np.array([each["rough"] @ each["errors"] for each in examples])
    rough = np.abs(rough[:, :, None] + _NOISE_SHARE * data["noise"]).mean(axis=(1, 2))
    is_real, best = _are_real(examples), _NOISE_SHARE * np.abs(data["noise"]).mean(axis=(1, 2))
    units = (rough + _task_means(examples, rough)) / 2, 1.3 * best + 0.15 * rough
    data["unit"] = np.maximum(np.where(is_real, *units), _LEAST)
    data["power"] = np.where(is_real, 1, _POWER)
    rows = {
        "models": (models, facts),
        "responses": (responses, facts),
        "together": (responses, models),
        "together by trend": (responses, models),
        "log rates": (losses, facts),
    }
    start = {name: np.zeros(tuple(map(len, labels))) for name, labels in rows.items()}
    start["log rates"][:, 0] = np.log(_FIRST_RATES[len(losses)])
    start["width"] = np.zeros(len(facts) + 1)  # stands in for the spread, and is then dropped

    def loss(numbers: dict, own: dict) -> tuple:
        of_models, priors, rates = log_priors_and_rates(numbers, own["context"], own["responses"])
        logs = (of_models * own["models"]).sum(axis=1) + priors - own["losses"] @ rates
        weights = jax.nn.softmax(logs + own["offsets"])
        misses = (weights @ own["errors"])[:, None]
        error = jnp.hypot((misses + _NOISE_SHARE * own["noise"]) / own["unit"], 0.1).mean()
        log_sds = weights @ own["log sds"] + numbers["width"][0] * own["log leads"]
        log_sds = jnp.logaddexp(log_sds + numbers["width"][1:] @ own["context"], np.log(_LEAST))
        squares = ((misses + own["noise"]) / jnp.exp(log_sds)[:, None]) ** 2
        log_score = log_sds.mean() + (_DOF + 1) / 2 * jnp.log1p(squares / _DOF).mean()
        total = (1 - _LOG_SCORE_SHARE) * error ** own["power"] / own["power"]
        return total + _LOG_SCORE_SHARE * log_score, {"error": error, "log score": log_score}

    emphasis = np.array([_SCORE_EMPHASIS.get(each["task"], 1) for each in examples])
    weights = _shares(examples) * is_used * emphasis
    numbers, scores = _descend(loss, start, data, weights, _SCORE_DECAY)
    return _labelled(numbers, rows), scores


def learn_spread(examples: list[dict], is_used: pd.Series) -> tuple[dict, dict]:
    """Return the labelled numbers, and each example's quantile loss and coverage."""
    signs, facts = examples[0]["names"], (*SPREAD_FACTS, "log lead", "nearness")
    data = _stacked(
        examples, "signs", "contrasts", "context", "shapes", "sd", "skew", "floor", "truth"
    )
    # The unit must not depend on the window's own outcome, or intervals would learn to run narrow.
    expected = (data["sd"] * np.exp(data["signs"][..., signs.index("size")])).mean(axis=1)
    unit = (0.8 * expected + _task_means(examples, np.abs(data["truth"]).mean(axis=(1, 2)))) / 2
    # Where the noise is known, a quiet step counts nearly as much as a restless one.
    # Its quartiles tell, since an sd would discount just the steps at which a spike was drawn.
    noise = np.ptp(np.quantile(data["truth"], [0.25, 0.75], axis=2), axis=0) + 1e-4 * unit[:, None]
    data["unit"] = unit[:, None] * (0.2 + 0.8 * noise / noise.mean(axis=1, keepdims=True))
    emphasis = np.array([_EMPHASIS.get(each["task"], 1) for each in examples])
    data["is real"], data["is about noise"] = _are_real(examples), emphasis >= 4
    rows = {
        "width": (signs, facts),
        "width in the tails": (signs, ["width"]),
        "shares": ((*signs, *CONTRASTS), _SHAPES),
        "shares in the tails": ((*signs, *CONTRASTS), _SHAPES),
        "shares by context": (facts, _SHAPES),
        "shape": (facts, LEVELS.round(4).tolist()),
    }
    start = {name: np.zeros(tuple(map(len, labels))) for name, labels in rows.items()}
    start["shares"][0] = np.log([0.4, 0.15, 0.15, 0.15, 0.15])
    for name in ("size", "phase", "longer phase", "level"):
        start["width"][signs.index(name), 0] = 1

    def loss(numbers: dict, own: dict) -> tuple:
        outlook = Outlook(None, None, 0 * own["sd"], own["sd"], own["skew"], *[None] * 4)
        scores = scores_of(numbers, Signs(*(own[name] for name in Signs._fields)))
        quantiles = jnp.maximum(outlook.quantiles(scores), own["floor"][:, None])
        errors = (own["truth"][:, :, None] - quantiles[:, None]) / own["unit"][:, None, None]
        errors = errors.reshape(-1, len(LEVELS))
        youth = jnp.clip(-2 * own["context"][0, facts.index("cycles")] - 1, 0, 1)
        levels = ndtr(SCORES * (1 + own["is real"] * _WIDER + youth * _WIDER_IF_YOUNG))
        pinball = jnp.maximum(levels * errors, (levels - 1) * errors).mean(axis=0)
        covers = {
            f"covers {1 - 2 * LEVELS[i]:.0%}": jnp.mean((errors[:, i] >= 0) & (errors[:, ~i] <= 0))
            for i in (5, 3)
        }
        products = _PRODUCT_DECAY * (numbers["width"][:, 1:] ** 2).sum()
        # Quantile loss hardly minds where a thin tail lies, but the mean does.
        bias = own["is about noise"] * jnp.hypot(errors.mean(axis=0) @ _MEAN_WEIGHTS, 0.05)
        return pinball @ _LEVEL_WEIGHTS / 2 + bias + products, {
            "loss": 2 * pinball[5:-5].mean(),
            **covers,
        }

    weights = _shares(examples) * is_used * emphasis
    numbers, scores = _descend(loss, start, data, weights, _SPREAD_DECAY)
    return _labelled(numbers, rows), scores


def _descend(
    loss: Callable, start: dict, data: dict, weights: pd.Series, decay: float
) -> tuple[dict, dict]:
    """Run Adam (Kingma and Ba, 2015) on batches that are drawn by weight."""
    each = jax.jit(jax.vmap(loss, in_axes=(None, 0)))

    def objective(numbers: dict, batch: dict) -> jax.Array:
        departures = sum(((numbers[name] - start[name]) ** 2).sum() for name in start)
        return each(numbers, batch)[0].mean() + decay * departures

    @jax.jit
    def step(state: tuple, batch: dict, pace: float) -> tuple:
        numbers, means, squares = state
        slopes = jax.grad(objective)(numbers, batch)
        norm = jnp.sqrt(sum((slope**2).sum() for slope in slopes.values()))
        slopes = jax.tree.map(lambda slope: slope / jnp.maximum(norm, 1), slopes)
        means = jax.tree.map(lambda old, new: 0.9 * old + 0.1 * new, means, slopes)
        squares = jax.tree.map(lambda old, new: 0.99 * old + 0.01 * new**2, squares, slopes)
        moved = jax.tree.map(
            lambda x, m, s: x - pace * m / (s**0.5 + 1e-6), numbers, means, squares
        )
        return moved, means, squares

    def batch(rows: np.ndarray | slice) -> dict:
        return {name: values[rows] for name, values in data.items()}

    rng, zeros = np.random.default_rng(0), jax.tree.map(np.zeros_like, start)
    state, chances = (start, zeros, zeros), np.asarray(weights / weights.sum())
    for i, rows in enumerate(rng.choice(len(chances), (_STEPS, _BATCH), p=chances)):
        state = step(state, batch(rows), _PACE * min(i / 50, (1 + np.cos(np.pi * i / _STEPS)) / 2))
    parts = [each(state[0], batch(slice(i, i + 512)))[1] for i in range(0, len(chances), 512)]
    return state[0], jax.tree.map(lambda *own: np.concatenate(own), *parts)


def _stacked(examples: list[dict], *names: str) -> dict[str, np.ndarray]:
    return {name: np.array([each[name] for each in examples], np.float32) for name in names}


def _are_real(examples: list[dict]) -> np.ndarray:
    return np.array([each["source"] != "simulated" for each in examples])


def _shares(examples: list[dict]) -> np.ndarray:
    """Weigh by the solver's share of each forecast, and give the simulated series their due."""
    shares = np.array([each["share"] for each in examples])
    is_real, simulated = _are_real(examples), _SIMULATED_SHARES[examples[0]["solver"]]
    totals = np.where(is_real, shares[is_real].sum(), shares[~is_real].sum())
    return shares * np.where(is_real, 1 - simulated, simulated) / totals


def _task_means(examples: list[dict], errors: np.ndarray) -> np.ndarray:
    tasks = pd.Series([f"{each['source']} {each['task']}" for each in examples])
    return pd.Series(errors).groupby(tasks).transform("mean").to_numpy()


def _labelled(numbers: dict, rows: dict) -> dict[str, dict]:
    values = {name: np.asarray(numbers[name], dtype=float).round(3) for name in rows}
    return {
        name: {"columns": list(columns), "rows": dict(zip(labels, values[name], strict=True))}
        for name, (labels, columns) in rows.items()
    }
