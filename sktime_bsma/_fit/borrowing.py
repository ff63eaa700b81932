"""A series' dealings with a panel's prior: what it teaches one, and what it takes from one."""

from dataclasses import replace
from functools import partial

import numpy as np

from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.calendar_terms import Extent
from sktime_bsma._effects.cycles import CYCLE_DAYS
from sktime_bsma._effects.estimation import Pilots, estimate_effects
from sktime_bsma._effects.family import Family, Lesson
from sktime_bsma._effects.holidays.roles import WEEKEND
from sktime_bsma._effects.holidays.terms import Holidays
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.problem import Teacher
from sktime_bsma._effects.regressors import Categories, NumericFamily, Slope, effect_name
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.options import Options, shrinks_regressors, space_and_seasons
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import choose_terms, term_problem
from sktime_bsma._inputs.calendar.frequency import duration, months_in
from sktime_bsma._inputs.history import History
from sktime_bsma._panel_prior import PanelPrior, Summary, lessons_for
from sktime_bsma._threads import one_blas_thread

SIGMA_DOF = 4  # the doubt about how noisy a series is beside the panel's typical one
_LEAST_VALUES = 8
_LEAST_CYCLES = 1.5  # that a series must have seen of a cycle, to teach it
_RECENT_YEARS = 6  # since seasons change
_FEWEST_RECENT = 30  # steps, however many years they make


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
    if (prior := options.panel_prior) is None:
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


def with_known_categories(history: History, options: Options) -> History:
    """Give a column to each category that the panel knows, even if this series never had it."""
    prior = checked_prior(options, history) if history.levels else None
    return history.knowing(dict(prior.levels)) if prior and shrinks_regressors(options) else history


def is_relative(y: np.ndarray) -> bool:
    """Tell whether effects on these values can be ratios, which is how series share them."""
    return bool((y > 0).any() and not (y < 0).any())


def teacher_of(
    prior: PanelPrior | None, y: np.ndarray, transforms: tuple[Transform, ...]
) -> Teacher | None:
    """Return what lays the prior over a set of terms, for these values and transforms."""
    return None if prior is None else partial(lessons_of, prior, y, transforms)


def noise_floors(
    prior: PanelPrior | None, y: np.ndarray, transforms: tuple[Transform, ...]
) -> np.ndarray | float:
    """Return what the panel's noise adds to a sum of squares. It fades as the series grows.

    A few values that lie on a line by chance would otherwise seem exact, and refute the panel.
    """
    if prior is None:
        return 0.0
    return SIGMA_DOF / np.sum(~np.isnan(y)) * (prior.sigma * _slopes(y, transforms)) ** 2


def _slopes(y: np.ndarray, transforms: tuple[Transform, ...]) -> np.ndarray:
    """Return what takes a change in the logarithm of a typical value to each transform."""
    typical = np.median(y[y > 0], keepdims=True)
    return np.hstack([typical * np.exp(each.log_derivative(typical)) for each in transforms])


def lessons_of(
    prior: PanelPrior, y: np.ndarray, transforms: tuple[Transform, ...], terms: TermSet
) -> tuple[Lesson, ...]:
    """Lay the prior over some terms, with its ratios taken of a typical value."""
    known, names = set(prior.names), terms.names
    # The panel's own list of events may have had no date at a weekend, and so no such term.
    names = [name if name in known else name.replace(f"{WEEKEND.suffix}]", "]") for name in names]
    categories = (each for each in terms.families if isinstance(each, Categories))
    baselines = {name: effect_name(each.first) for each in categories for name in each.names}
    typical, slopes = np.median(y[y > 0], keepdims=True), _slopes(y, transforms)

    def change(logs: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # beyond a bound, the tangent has to do
            values = typical * np.exp(logs)
            exact = np.column_stack([t.forward(values) - t.forward(typical) for t in transforms])
        return np.where(np.isfinite(exact), exact, np.outer(logs, slopes))

    def scaled(family: Family, logs: np.ndarray) -> np.ndarray:
        """Effects that switch on and off are too large for a tangent, which serves the cycles."""
        if isinstance(family, Categories):
            usual = np.append(0, logs)[[family.usual]]
            return change(logs - usual) - change(-usual)
        if isinstance(family, Slope) and (x := family.column).origin in (x.low, x.high):
            step = x.low + x.high - 2 * x.origin
            return change(logs * step) / step
        return change(logs) if isinstance(family, Holidays) else np.outer(logs, slopes)

    cuts = np.cumsum([term.size for term in terms.terms])[:-1]
    lessons = lessons_for(prior, names, np.ones(1), baselines)
    means = (map(scaled, terms.families, np.split(each.mean[:, 0], cuts)) for each in lessons)
    return tuple(a._replace(mean=np.vstack([*b])) for a, b in zip(lessons, means, strict=True))


@one_blas_thread
def summarize(history: History, options: Options) -> Summary:
    """Estimate a series' effects under one quick model of its logarithm."""
    options, nothing = (
        replace(options, panel_prior=None),
        Summary(step_name(history), {}, {}, {}, 0.0),
    )
    if history.sample.observed.sum() < _LEAST_VALUES or not is_relative(history.sample.y):
        return nothing
    seasons = space_and_seasons(history, options)[1]
    series = ModelSeries.with_zeros_read(history, options.bounds, seasons)
    series = replace(series, x_as_terms=shrinks_regressors(options), intermittent=True)
    if series.sample.observed.sum() < _LEAST_VALUES:
        return nothing
    extent = series.extent
    terms = choose_terms(series, options, series.timeline.periods(seasons), averaged=True)
    n_recent = extent.n_steps
    if extent.spans:
        n_recent = max(
            round(extent.n_steps * _RECENT_YEARS / extent.cycles("year")), _FEWEST_RECENT
        )
    problem = term_problem(series, terms, (), np.zeros(1), seeks_shocks=False)
    sample = problem.sample.at(slice(-n_recent, None))
    columns = problem.columns[-n_recent:]
    transform = Transform.standardizing(sample.y, 0.0, centred=True)
    problem = replace(problem, sample=sample, columns=columns, transforms=(transform,))

    estimate = estimate_effects(problem, Pilots(Pilot.for_cycles((), len(sample.y)), None, None))
    if (posterior := estimate.regression.posterior) is None:
        assert estimate.pilot is not None
        errors, dof = estimate.pilot.whitened(sample, problem.z)
        return nothing._replace(sigma=float(np.linalg.norm(errors) / dof**0.5 * transform.unit))

    effects, units, chances, ranges = {}, {}, {}, []
    cuts = np.cumsum([term.size for term in terms.terms])[:-1]
    means = posterior.mean[:, 0] * transform.unit
    parts = (np.split(each, cuts, axis=-1) for each in (np.array(terms.names), means, columns))
    for family, chance, *own in zip(terms.families, posterior.probabilities, *parts, strict=True):
        for name, effect, sd in _taught(family, extent, *own):
            effects[name], units[name], chances[name] = effect, sd, chance[0]
        if isinstance(family, Slope):
            x = family.column
            ranges.append((x.name, (x.low, x.high, x.sd)))
    sigma = max(float(posterior.sigmas[0] * transform.unit), 1e-6)
    return Summary(nothing.step, effects, units, chances, sigma, history.levels, tuple(ranges))


def _taught(
    family: Family, extent: Extent, names: np.ndarray, effects: np.ndarray, columns: np.ndarray
) -> list[tuple[str, float, float]]:
    """List the effects of a family that mean the same in any series, with their columns' sds."""
    is_young = family.source in CYCLE_DAYS and extent.cycles(str(family.source)) < _LEAST_CYCLES
    if is_young or (isinstance(family, NumericFamily) and not isinstance(family, Slope)):
        return []  # knots differ between series
    if isinstance(family, Categories):  # the first is a category like any other
        names, effects = np.append(effect_name(family.first), names), np.append(0, effects)
        columns = np.column_stack([1 - columns.sum(axis=1), columns])
    sds = columns.std(axis=0)
    if isinstance(family, Holidays):  # an event seen on some weekdays tells of it on the others
        subjects = np.array(family.subjects)
        sds = np.where(sds > 1e-9, sds, ((subjects[:, None] == subjects) * sds).max(axis=1))
    return [each for each in zip(names.tolist(), effects, sds, strict=True) if each[2] > 1e-9]
