"""A series' dealings with a panel's prior: what it teaches one, and what it takes from one."""

from dataclasses import replace
from functools import partial

import numpy as np

from sktime_bsma._calendar.frequency import duration, months_in
from sktime_bsma._data.history import History
from sktime_bsma._engine.design import VARIANCE_FLOOR
from sktime_bsma._fit.options import Options, shrinks_regressors
from sktime_bsma._fit.seasons import space_and_seasons
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import choose_terms, extent_of, term_problem
from sktime_bsma._model.transform import Transform
from sktime_bsma._panel_prior import PanelPrior, Summary, lessons_for
from sktime_bsma._terms.cycles import CYCLE_DAYS
from sktime_bsma._terms.estimator import TermEstimator
from sktime_bsma._terms.family import Lesson
from sktime_bsma._terms.pilot import Pilot
from sktime_bsma._terms.problem import Teacher
from sktime_bsma._terms.regressors import NumericFamily, Slope
from sktime_bsma._terms.term_set import TermSet
from sktime_bsma._threads import one_blas_thread

_LEAST_VALUES = 8
_LEAST_CYCLES = 1.5  # that a series must have seen of a cycle, to teach it
_RECENT_YEARS = 6  # since seasons change


def step_name(history: History) -> str:
    """Name the step, alike for all the ways to label it."""
    step = history.calendar.step
    if isinstance(step, int):
        return "without dates"
    if months := months_in(step):
        return f"of {months} months" if months > 1 else "of a month"
    length = duration(step)
    return f"of {step.freqstr if length is None else str(length).removesuffix(' 00:00:00')}"


def checked_prior(options: Options, history: History) -> PanelPrior | None:
    """Return the option `panel_prior`, unless it is of no use to this series."""
    if (prior := options["panel_prior"]) is None:
        return None
    if not isinstance(prior, PanelPrior):
        raise TypeError(
            f"panel_prior must be None or the panel_prior_ of a forecaster, but is {prior!r:.60}."
        )
    if prior.step != step_name(history):
        raise ValueError(
            f"The panel_prior was learnt on steps {prior.step}, but y has steps "
            f"{step_name(history)}. Pretrain on series with the same step."
        )
    return prior if is_relative(history.sample.y) else None


def is_relative(y: np.ndarray) -> bool:
    """Tell whether effects on these values can be ratios, which is how series share them."""
    return bool((y > 0).any() and not (y < 0).any())


def teacher_of(
    prior: PanelPrior | None, y: np.ndarray, transforms: tuple[Transform, ...]
) -> Teacher | None:
    """Return what lays the prior over a set of terms, for these values and transforms."""
    if prior is None:
        return None
    typical = np.array(np.median(y[y > 0]))
    units = np.array([typical * np.exp(each.log_derivative(typical)) for each in transforms])
    return partial(_lessons, prior, units)


def _lessons(prior: PanelPrior, units: np.ndarray, terms: TermSet) -> tuple[Lesson, ...]:
    return lessons_for(prior, terms.names, units)


@one_blas_thread
def summarize(history: History, options: Options) -> Summary:
    """Estimate a series' effects under one quick model of its logarithm."""
    options, nothing = (
        {**options, "panel_prior": None},
        Summary(step_name(history), {}, {}, {}, 0.0),
    )
    if history.sample.observed.sum() < _LEAST_VALUES or not is_relative(history.sample.y):
        return nothing
    seasons = space_and_seasons(history, options)[1]
    series = ModelSeries.with_zeros_read(history, options["bounds"], seasons)
    series = replace(series, x_as_terms=shrinks_regressors(options), intermittent=True)
    if series.sample.observed.sum() < _LEAST_VALUES:
        return nothing
    extent = extent_of(series)
    terms = choose_terms(series, options, series.timeline.periods(seasons), averaged=True)
    problem = term_problem(series, terms, (), outliers=False)
    if extent.spans:
        problem = problem.latest(
            max(round(extent.n_steps * _RECENT_YEARS / extent.cycles("year")), 30)
        )
    sample, columns = problem.sample, problem.columns

    transform = Transform.standardizing(sample.y, 0.0, centred=True)
    floors = np.array([len(sample.y) * VARIANCE_FLOOR])
    estimator = TermEstimator(problem._replace(transforms=(transform,)), floors)
    pilot = Pilot.for_cycles((), len(sample.y))
    pilot = estimator.fitted(pilot, None, estimator.variant(pilot, None))
    if (posterior := estimator.variant(pilot, None).posterior) is None:
        errors, dof = pilot.whitened(sample, sample.transformed((transform,)))
        return nothing._replace(sigma=float(np.linalg.norm(errors) / dof**0.5 * transform.unit))

    def can_teach(family: object) -> bool:
        source = getattr(family, "source", None)
        if source in CYCLE_DAYS:
            return extent.cycles(source) >= _LEAST_CYCLES
        return isinstance(family, Slope) or not isinstance(family, NumericFamily)  # knots differ

    sds = columns.std(axis=0)
    taught = terms.columns_of([term for term in terms.terms if can_teach(term.family)])
    taught &= sds > 1e-9
    names = np.array(terms.names)[taught].tolist()
    probabilities = posterior.probabilities[:, 0].repeat([term.size for term in terms.terms])
    effects, units, chances = (
        dict(zip(names, each[taught], strict=True))
        for each in (posterior.mean[:, 0] * transform.unit, sds, probabilities)
    )
    sigma = max(float(posterior.sigmas[0] * transform.unit), 1e-6)
    return Summary(nothing.step, effects, units, chances, sigma)
