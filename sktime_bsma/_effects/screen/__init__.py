"""The screen for mishaps: episodes that are unlike any other that a series has had.

`search.py` runs it, and is the place to start. It uses the other files in this order:

    repeats.py   finds runs of equal values
    views.py     takes out a rough season, and sets the bound beyond which a change is unusual
    jumps.py     finds single changes beyond that bound, and follows each until the series is back
    shifts.py    finds steps of the level that show only in the medians of windows
    causes.py    passes over what a holiday, a regressor or a season explains
    odds.py      weighs a fault against a new level, if an episode has not ended
    record.py    holds the result

A search yields a `Departure`. If nothing explains it, it becomes a `Finding`, and once its size is
measured an `Episode`. A step is a place in the series, and a value is an observed step.
"""
