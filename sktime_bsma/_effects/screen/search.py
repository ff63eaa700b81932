"""The screen's search, which comes before a series' periods, transforms or terms are sought.

It looks for runs of equal values, then for jumps, and then for steps of the level. Bad values
become a gap before the next look. An episode is open if it reaches the last value. It may then be a
fault or a new level, and is recorded in the likelier of these two readings.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from sktime_bsma._effects.screen.causes import Causes
from sktime_bsma._effects.screen.jumps import Departure, jump_episodes
from sktime_bsma._effects.screen.odds import OpenEpisode
from sktime_bsma._effects.screen.record import Episode
from sktime_bsma._effects.screen.repeats import coded_values, stuck_spells
from sktime_bsma._effects.screen.shifts import level_steps, shows_in, step_sizes
from sktime_bsma._effects.screen.views import View, views_of
from sktime_bsma._order_statistics import median, quantile

_FEWEST_VALUES = 10  # among fewer, nothing is unlike the others
_SMOOTHING = 5  # the values whose median is the level beside a gap
_CERTAIN = 0.999  # the probability beyond which the other reading is dropped


class Finding(NamedTuple):
    """An episode before it has been measured."""

    kind: str
    start: int
    stop: int
    still_open: OpenEpisode | None = None


def find_episodes(causes: Causes) -> tuple[Episode, ...]:
    """Return the mishaps of the series in `causes`, in order. Their positions are its steps."""
    findings = findings_in(causes)
    if findings and (is_holiday := causes.near_holidays()).any():
        # A holiday may do anything that is not absurd, so look again at the other days.
        absurd = [
            each for each in findings if each.kind != "shift" and _is_beyond_a_holiday(each, causes)
        ]
        y = _with_gaps(np.where(is_holiday, np.nan, causes.y), absurd)
        others = findings_in(replace(causes, y=y))
        # If changes keep beginning at holidays, they are those holidays' longer reach.
        is_touched = binary_dilation(is_holiday)
        if sum(is_touched[each.start] for each in others) > 1:
            others = [each for each in others if not is_touched[each.start]]
        findings = sorted(absurd + others, key=lambda each: each.start)
    return measured(findings, causes) if findings else ()


def _is_beyond_a_holiday(finding: Finding, causes: Causes) -> bool:
    span = finding.start, finding.stop
    return causes.is_absurd(*span) or causes.is_only_negative(*span)


def findings_in(causes: Causes) -> list[Finding]:
    """Search the series, without regard to holidays, and return the findings in order."""
    if np.count_nonzero(~np.isnan(causes.y)) < _FEWEST_VALUES:
        return []
    findings = list(_repeats(causes))
    y = _with_gaps(causes.y, findings)

    def keep(finding: Finding) -> None:
        if finding.kind != "shift":
            # Whatever was found inside it was judged against bad values, so it is dropped.
            findings[:] = [each for each in findings if not _is_inside(each, finding)]
            y[finding.start : finding.stop] = np.nan
        findings.append(finding)

    def shifts() -> list[int]:
        return [each.start for each in findings if each.kind == "shift"]

    views = views_of(y, causes.periods)
    jumps = partial(jump_episodes, y=y, first_period=min(causes.periods, default=1))
    for search in (jumps, level_steps):
        for view in views:
            seen = view.without(np.isnan(y))
            if len(seen.steps) < _FEWEST_VALUES:
                continue
            for departure in list(search(seen, shifts())):
                if np.isnan(y[departure.start]):  # it is part of an episode that was set aside
                    continue
                # What only the second view finds must show in the first, which suits y better,
                # or lie far outside all that the series has done.
                is_confirmed = (
                    view is views[0]
                    or shows_in(views[0], departure)
                    or causes.is_off_the_chart(departure.start)
                )
                if is_confirmed and (finding := _read(departure, seen, causes)):
                    keep(finding)
    return _without_empty_shifts(sorted(findings, key=lambda each: each.start), y)


def _with_gaps(y: np.ndarray, findings: list[Finding]) -> np.ndarray:
    """Return a copy of the series without the values that these findings set aside."""
    y = y.copy()
    for gap in (each for each in findings if each.kind != "shift"):
        y[gap.start : gap.stop] = np.nan
    return y


def _without_empty_shifts(findings: list[Finding], y: np.ndarray) -> list[Finding]:
    """Drop each shift that later gaps have left without a value of its own, or before it."""
    n_before = np.append(0, np.cumsum(~np.isnan(y)))
    shifts = {n_before[each.start]: each for each in findings if each.kind == "shift"}
    kept = [each for count, each in shifts.items() if 0 < count < n_before[-1]]
    return [each for each in findings if each.kind != "shift" or each in kept]


def _is_inside(inner: Finding, outer: Finding) -> bool:
    return outer.start <= inner.start < outer.stop


def _repeats(causes: Causes) -> Iterator[Finding]:
    """Yield the stuck spells and the coded values that have no cause."""
    y = causes.y
    end = np.flatnonzero(~np.isnan(y))[-1] + 1
    # For the odds of a new level, a stuck spell has the least size and a code the greatest.
    spans = {span: (0.0, causes.recurs_exactly(*span)) for span in stuck_spells(y)}
    for of_code in coded_values(y):
        spans |= dict.fromkeys(of_code, (np.inf, causes.keep_to_a_season(of_code)))
    for (start, stop), (size, recurs) in sorted(spans.items()):
        if causes.explain(start, stop, recurs):
            continue
        still_open = None
        if stop == end:
            still_open = OpenEpisode.of(y[start:stop][~np.isnan(y[start:stop])], size)
        if still_open is None or still_open.chance_of_lasting < 0.5:
            yield Finding("spike", start, stop, still_open)


def _read(departure: Departure, view: View, causes: Causes) -> Finding | None:
    """Take a departure as a gap or as a shift, unless it has a cause."""
    start, stop, ending, size, still_open, width = departure
    if causes.explain(start, stop, causes.recurs(view, start, size, width), width):
        return None
    if ending != "none":
        return Finding("spike" if ending == "abrupt" else "transient", start, stop)
    if still_open and still_open.chance_of_lasting < 0.5:
        return Finding("spike", start, stop, still_open)
    # From or to zero, it is a launch or a stop, which the reading of zeros deals with.
    if np.nanmedian(causes.y[start:]) == 0 or not np.nan_to_num(causes.y[:start]).any():
        return None
    return Finding("shift", start, stop, still_open)


def measured(findings: list[Finding], causes: Causes) -> tuple[Episode, ...]:
    """Work out what the series would have been without each mishap."""
    view = views_of(_with_gaps(causes.y, findings), causes.periods)[0]
    level = median_filter(view.adjusted, _SMOOTHING, mode="nearest")
    noise = quantile(np.abs(np.diff(view.adjusted)), 0.95)
    shifts = np.array([each.start for each in findings if each.kind == "shift"], dtype=int)
    sizes, size_margins = step_sizes(view, shifts) if len(shifts) else (shifts, shifts)

    episodes = []
    for kind, start, stop, still_open in findings:
        if kind == "shift":
            steps = np.array([start])
            centre = np.interp(steps, view.steps, view.adjusted) - sizes[shifts == start]
            doubt = size_margins[shifts == start]
        else:
            steps = start + np.flatnonzero(~np.isnan(causes.y[start:stop]))
            centre = np.interp(steps, view.steps, level)
            if kind == "transient":  # the values after it still have its last traces
                n_before = max(view.steps.searchsorted(start), 1)
                centre[:] = median(view.adjusted[:n_before][-_SMOOTHING:])
            doubt = np.array([noise])
        expected = view.in_units(centre, steps)
        margin = view.in_units(centre + doubt, steps)
        lasting = still_open.chance_of_lasting if still_open else float(kind == "shift")
        probability = lasting if kind == "shift" else 1 - lasting
        probability = 1.0 if probability > _CERTAIN else probability
        episodes.append(Episode(kind, steps, expected, margin - expected, probability))
    return tuple(episodes)
