"""The day, the week and the year, as calendars and calendar terms both count them."""

import numpy as np

DAY = np.timedelta64(1, "D")
MONTH = np.timedelta64(1, "M")
YEAR_DAYS = 365.2425
WEEKDAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def weekdays_of(days: np.ndarray) -> np.ndarray:
    """Return the day of the week of dates, or of days numbered from 1970-01-01; Monday is 0."""
    return (days.astype(np.int64) + 3) % 7


def years_of(times: np.ndarray) -> np.ndarray:
    """Return the year of each date or time."""
    return times.astype("datetime64[Y]").astype(np.int64) + 1970
