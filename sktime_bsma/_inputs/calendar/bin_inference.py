"""Finding the bins behind stamps that no pandas frequency fits: one a month, or a little late."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from sktime_bsma._inputs.calendar.binned_labels import joined
from sktime_bsma._inputs.calendar.bins import (
    EVERY_DAY,
    Bins,
    EvenBins,
    FiscalBins,
    MonthBins,
    days_of,
)
from sktime_bsma._inputs.calendar.clock import instants, on_the_wall, wall_clock
from sktime_bsma._inputs.calendar.days import DAY, YEAR_DAYS, weekdays_of
from sktime_bsma._inputs.calendar.frequency import (
    business_days,
    duration,
    months_in,
    natural_seasons,
)

Found = Iterator[tuple[Bins, Any]]

_SECOND = np.timedelta64(1, "s")
_MONTH_DAYS = YEAR_DAYS / 12
_ROUND_SECONDS = np.array(
    [unit * count for unit in (1, 60) for count in (1, 2, 3, 5, 6, 10, 15, 20, 30)]
    + [3600 * count for count in (1, 2, 3, 4, 6, 8, 12, 24)]
)
_MOST_JITTER = np.timedelta64(15, "m")
_FISCAL_WEEKS = {
    1: ((4, 4, 5) * 4, (4, 5, 4) * 4, (5, 4, 4) * 4, (4,) * 13),
    3: ((13,) * 4,),
    12: ((52,),),
}
_RECENT = 120  # stamps that decide the usual day


def plausible_bins(stamps: pd.DatetimeIndex) -> Found:
    """Yield bins that hold the increasing stamps one each, with the step that they amount to."""
    if len(stamps) < 3:
        return
    days = float(np.median(np.diff(instants(stamps)) / DAY))
    find = _with_jitter if days < 5 else _weeks if days < 10 else _months
    for bins, step in find(stamps, days):
        numbers, inside = bins.numbers(stamps)
        if inside.all() and (np.diff(numbers) > 0).all():
            yield bins, step


def may_need_bins(own: pd.Index, step: Any) -> bool:
    """Tell whether, on a calendar without bins, a stamp near a label can only mean its step.

    The first or last day of a month is a convention, and not a time of observation. A stamp on
    another day is likelier to follow another convention.
    """
    kind = type(step).__name__
    is_convention = kind.endswith(("Begin", "End")) and not kind.startswith(("B", "Custom"))
    return isinstance(own, pd.DatetimeIndex) and not (months_in(step) and is_convention)


def bins_for_both(
    own: pd.DatetimeIndex, step: Any, others: pd.DatetimeIndex
) -> tuple[Bins, Any] | None:
    """Find bins, and their step, that keep a calendar's labels in a run and hold `others` too."""
    is_weekly = duration(step) == pd.Timedelta(days=7)
    if is_weekly and max(own.day_of_week.max(), others.day_of_week.max()) > 4:
        return None  # a Sunday may end the week that a Monday starts, or the one before
    for bins, found in plausible_bins(joined(own, others).unique().sort_values()):
        is_alike = natural_seasons(found) == natural_seasons(step)
        if is_alike and (np.diff(bins.numbers(own)[0]) == 1).all():
            return bins, found
    return None


def round_length(days: float) -> pd.Timedelta:
    """Return the nearest length, from a second to a day, that people choose as a step."""
    distances = np.abs(np.log(_ROUND_SECONDS / (86400 * days)))
    return pd.Timedelta(seconds=int(_ROUND_SECONDS[distances.argmin()]))


def commonest(values: np.ndarray | pd.Index) -> Any:
    """Return the value that occurs most, or the least of those that tie."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()]


def _weekmask(weekdays: Any) -> str:
    return "".join("01"[day in weekdays] for day in range(7))


def _usual_time(stamps: pd.DatetimeIndex) -> np.timedelta64:
    """Return the commonest time of day, or midnight if there is none."""
    times = (wall_clock(stamps) - days_of(stamps)).astype("timedelta64[us]")
    usual = commonest(times)
    return usual if np.mean(times == usual) >= 0.5 else 0 * usual


def _with_jitter(stamps: pd.DatetimeIndex, days: float) -> Found:
    step = round_length(days)
    length = step.to_timedelta64().astype("timedelta64[us]")
    slack = min(length // 10, _MOST_JITTER)
    wall = wall_clock(stamps).astype("datetime64[us]")
    for on_wall in [True] if step.days else [False, True] if stamps.tz else [False]:
        times = wall if on_wall else instants(stamps).astype(wall.dtype)
        errors = (times - times[0] + length // 2) % length - length // 2
        centre = pd.Timestamp(wall[0] + np.sort(errors)[len(errors) // 2])
        for seconds in _ROUND_SECONDS[_ROUND_SECONDS <= length / _SECOND][::-1]:  # roundest first
            origin = centre.round(f"{seconds}s").to_datetime64() + (times[0] - wall[0])
            if abs(origin - times[0]) > slack:
                continue
            bins = EvenBins(origin, length, slack, slack, on_wall)
            if not step.days:
                yield bins, on_the_wall(step) if on_wall else to_offset(step)
                continue
            seen = weekdays_of((wall + slack).astype("datetime64[D]"))
            if len(stamps) >= 3 * len(set(seen)) and len(set(seen)) < 7:
                open_days = business_days(np.isin(np.arange(7), seen))
                yield replace(bins, weekmask=_weekmask(seen)), open_days
            yield bins, offsets.Day()


def _weeks(stamps: pd.DatetimeIndex, _: float) -> Found:
    days = days_of(stamps)
    weekdays, time = weekdays_of(days), _usual_time(stamps)
    usual = int(commonest(weekdays))
    origin = days[np.argmax(weekdays == usual)] + time
    # Weeks from Monday, unless the usual day is at the weekend and others stray across it.
    leads = dict.fromkeys([usual if usual < 5 else 3, usual, (usual + 1) % 7, *range(7)])
    choices = [
        EvenBins(origin, 7 * DAY, lead * DAY + time, (7 - lead) * DAY - time, on_wall=True)
        for lead in leads
    ]
    for bins in _fewest_gaps_first(choices, stamps):
        yield bins, offsets.Week(weekday=usual)


def _fewest_gaps_first(choices: list[Any], stamps: pd.DatetimeIndex) -> list[Any]:
    """Keep the bins that part the stamps; a bad boundary would invent gaps between them."""
    jumps = [np.diff(bins.numbers(stamps)[0]) for bins in choices]
    ranks = sorted((each.sum(), j) for j, each in enumerate(jumps) if (each > 0).all())
    return [choices[j] for _, j in ranks]


def _months(stamps: pd.DatetimeIndex, days: float) -> Found:
    count = min((1, 2, 3, 4, 6, 12), key=lambda count: abs(np.log(days / _MONTH_DAYS / count)))
    if count in (2, 4):  # stamps on any day are only roughly a month or a quarter apart
        yield from _months_of(stamps, 1 if count == 2 else 3, must_be_full=True)
    yield from _months_of(stamps, count, must_be_full=False)


def _months_of(stamps: pd.DatetimeIndex, count: int, must_be_full: bool) -> Found:
    choices = [MonthBins(count, phase, late) for late in (0, 15) for phase in range(count)]
    best = None
    for bins in _fewest_gaps_first(choices, stamps)[:1]:
        if not must_be_full or np.mean(np.diff(bins.numbers(stamps)[0]) == 1) > 0.5:
            best = _with_usual_day(bins, stamps[-_RECENT:])
    if best is None or not (best.days(best.numbers(stamps)[0]) == days_of(stamps)).all():
        yield from _fiscal(stamps, count)
    if best is not None:
        anchored = {1: offsets.MonthBegin(count), 31: offsets.MonthEnd(count)}
        yield best, anchored.get(best.day, pd.DateOffset(months=count))


def _with_usual_day(bins: MonthBins, stamps: pd.DatetimeIndex) -> MonthBins:
    """Find the rule that most stamps obey, such as the last weekday; else the middle day."""
    days, numbers = days_of(stamps), bins.numbers(stamps)[0]
    months = days.astype("datetime64[M]").astype(np.int64) - bins.phase - bins.count * numbers
    bins = replace(bins, within=int(np.sort(months)[len(months) // 2]), time=_usual_time(stamps))
    weekdays = weekdays_of(days)
    masks = dict.fromkeys(
        [EVERY_DAY, "1111100", _weekmask(weekdays), _weekmask([commonest(weekdays)])]
    )
    rules = [
        replace(bins, day=day, weekmask=mask, roll=roll)
        for mask in masks
        for roll in ("backward", "forward")[: 1 + (mask != EVERY_DAY)]
        for day in ((31, *range(1, 31)) if roll == "backward" else range(1, 29))
    ]
    errors = np.abs([(rule.days(numbers) - days) // DAY for rule in rules])
    hits = (errors == 0).mean(axis=1)
    if hits.max() > 0.5:
        return rules[hits.argmax()]
    mask = "1111100" if weekdays.max() < 5 else EVERY_DAY
    is_allowed = [rule.weekmask == mask for rule in rules]
    return rules[np.where(is_allowed, errors.sum(axis=1), np.inf).argmin()]


def _fiscal(stamps: pd.DatetimeIndex, count: int) -> Found:
    """Yield a fiscal calendar that gives every stamp; if several do, the most usual kind."""
    days, time = days_of(stamps), _usual_time(stamps)
    if np.ptp(weekdays_of(days)):
        return
    fits = []
    for weeks in _FISCAL_WEEKS.get(count, ()):
        periods = len(weeks)
        steps = np.rint(np.diff(days) / DAY * periods / 364).astype(np.int64)
        numbers = np.append(0, steps.cumsum())
        for period in range(periods):  # of the first stamp
            origin = days[0] - 7 * sum(weeks[:period]) * DAY
            for rank, anchor in _anchors(origin):
                bins = FiscalBins(origin, weeks, anchor, time)
                if (bins.days(numbers + period) == days).all():
                    fits.append((rank, bins))
    if fits:
        bins = min(fits, key=lambda fit: fit[0])[1]
        yield bins, offsets.Week(4) if len(bins.weeks) == 13 else offsets.MonthEnd(count)


def _anchors(origin: np.datetime64) -> Iterator[tuple[int, Any]]:
    """Yield the rules by which a year could end on `origin`, each with its rank of rarity."""
    yield 2, None
    month = (origin + 15 * DAY).astype("datetime64[M]")
    is_new_year = month.astype(np.int64) % 12 < 2  # years mostly end with December or January
    for later in range(7):
        days = int((origin + later * DAY - month) // DAY)
        # The month's last such weekday, or the nearest to its end; or the day after either.
        yield (1 - is_new_year if days in (-1, 2, 0, 3) else 3), (month, days)
