"""What a user reads off a fit of fixed orders: its model, an account of it, and its likelihood."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._effects.regressors import name_in_X
from sktime_bsma._fit.likelihood import log_densities
from sktime_bsma._fit.misfit import has_noise, misfit_of
from sktime_bsma._fit.record import Fit
from sktime_bsma._fit.specification import Specification
from sktime_bsma._inputs.categories import listed
from sktime_bsma._posterior import Posterior
from sktime_bsma._reports.episodes import told_episodes
from sktime_bsma._reports.explanation import Explanation
from sktime_bsma._reports.posterior import posterior_of

_POWERS = {0.5: "square root", 0.25: "fourth root", 0.0: "logarithm"}
_LEAST_PROBABILITY = 0.005  # that earns an answer a row in the table
_RIVAL = 0.05  # the probability that earns the second answer a mention
_LIKELY = 0.5
_LEVEL = 0.05  # of the Ljung-Box test
_LIKELIHOOD_VALUES = _limits.Limit(
    "The number of draws times the length of the series",
    _limits.PANEL_VALUES.most,
    "Lower n_draws, or use compare, which holds few draws at a time.",
)


def likelihood_table(fit: Fit) -> pd.DataFrame:
    """Return the pointwise log likelihood, a row per draw and a column per label."""
    chains = fit.chains
    n_draws = len(chains.draws)
    _LIKELIHOOD_VALUES.check(n_draws * fit.history.length)
    table = np.full((n_draws, fit.history.length), np.nan)
    for numbers, batch in log_densities(fit):
        table[numbers] = batch
    shape = (chains.n_chains, n_draws // chains.n_chains)
    index = pd.MultiIndex.from_product(list(map(range, shape)), names=["chain", "draw"])
    return pd.DataFrame(table, index, fit.history.labels, copy=False)


def fixed_explanation(fit: Fit, likelihood: str) -> Explanation:
    """Tell the model, what the evidence chose and how surely, and how the residuals look."""
    topics = _chosen_topics(fit)
    sentences = [_about_model(fit, likelihood)]
    sentences += [_about_choice(topic, answers) for topic, answers in topics.items()]
    if "differencing" not in topics:
        sentences.append("The differences were given, or the series left no choice.")
    sentences += _about_terms(fit)
    sentences.append(_about_residuals(fit, posterior_of(fit)))

    fitted = Specification.of(fit.chains)
    certain = {topic: {name(fitted): 1.0} for topic, name in _namers(fit).items()}
    rows = {
        (topic, answer): probability
        for topic, answers in (certain | topics).items()
        for answer, probability in answers.items()
        if probability >= _LEAST_PROBABILITY
    }
    table = pd.Series(rows, name="probability").rename_axis(["topic", "answer"]).to_frame()
    return Explanation(" ".join(sentences), table)


def _namers(fit: Fit) -> dict[str, Callable[[Specification], str]]:
    """Return, by topic, the function that names a specification's answer."""
    names = _POWERS | ({0.0: "logit"} if fit.series.bounds.has_both else {})

    def transform(model: Specification) -> str:
        power = model.boxcox
        return "none" if power is None else names.get(power, f"power {power:g}")

    def differencing(model: Specification) -> str:
        has_drift = model.with_intercept and (model.d or np.any(model.D))
        return f"d={model.d}, D={model.D}" + (" with a drift" if has_drift else "")

    return {"differencing": differencing, "transform": transform}


def _chosen_topics(fit: Fit) -> dict[str, dict[str, float]]:
    """Return the probability of each answer, the fitted one first, where there was a choice."""
    topics = {}
    for topic, name in _namers(fit).items():
        answers: dict[str, float] = defaultdict(float)
        for fields, probability in fit.alternatives:
            answers[name(Specification(*fields))] += probability
        if len(answers) > 1:
            fitted, *others = answers
            ranked = [fitted, *sorted(others, key=lambda answer: -answers[answer])]
            topics[topic] = {answer: answers[answer] for answer in ranked}
    return topics


def _about_model(fit: Fit, likelihood: str) -> str:
    chains = fit.chains
    orders = chains.draws.orders
    name = "ARIMA"
    for period, *factor in zip(
        orders.periods, orders.ar, orders.differences, orders.ma, strict=True
    ):
        if period == 1 or any(factor):
            name += "({},{},{})".format(*factor) + (f"[{period}]" if period > 1 else "")
    model = Specification.of(chains)
    if model.boxcox is not None:
        name += f" on the {_namers(fit)['transform'](model)} of y"
    parts = []
    if model.with_intercept:
        parts.append("a drift" if orders.n_start else "a mean")
    if orders.lambda_pairs:
        parts.append("free interaction terms")
    if parts:
        name += f", with {' and '.join(parts)}"
    return f"The model is {name}, fitted by the {likelihood} likelihood."


def _about_choice(topic: str, answers: dict[str, float]) -> str:
    (chosen, probability), (rival, rival_probability), *_ = answers.items()
    sentence = f"For the {topic}, the evidence chose {chosen} ({probability:.0%})"
    if rival_probability > _RIVAL:
        return f"{sentence} over {rival} ({rival_probability:.0%})."
    return f"{sentence}."


def _about_terms(fit: Fit) -> list[str]:
    sentences = []
    if fit.history.sources:
        columns = listed(list(dict.fromkeys(fit.history.sources)))[1:-1]
        sentences.append(f"The columns of X are {columns}; regressors_ has their effects.")
    likely = [
        f"{source} ({probability:.0%})"
        for source, probability in fit.source_probabilities.items()
        if probability > _LIKELY and not name_in_X(source)
    ]
    if likely:
        sentences.append(f"The calendar matters through {', '.join(likely)}.")
    if fit.effects.shocks is not None:
        sentences += told_episodes(fit)[1]
    return sentences


def _about_residuals(fit: Fit, posterior: Posterior) -> str:
    errors = posterior.residuals.to_numpy()
    chains = fit.chains
    if misfit := misfit_of(errors, chains.draws.orders, Specification.of(chains).with_intercept):
        return str(misfit)
    if not has_noise(errors):
        return "The model leaves no residuals: the series has no noise."
    test = posterior._ljung_box()
    p_value = test["p_value"].iloc[0]
    if np.isnan(p_value):
        return "There are too few residuals to tell whether they look like noise."
    evidence = f"(Ljung-Box p = {p_value:.2g} over {test.index[0]} lags)"
    if p_value >= _LEVEL:
        return f"The residuals look like noise {evidence}."
    return (
        f"The residuals do not look like noise {evidence}, so other orders may forecast better: "
        "BayesianOrderSelector can choose them."
    )
