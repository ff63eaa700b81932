"""An automatic fit that an earlier release saved. It keeps its data, and is fitted again."""

from dataclasses import dataclass

from sktime_bsma._inputs.history import History

REFITTED = (
    "This forecaster has an automatic fit that an earlier release of sktime-bsma saved. It has "
    "been fitted again, to the same values and with the same settings, so its forecasts differ a "
    "little from those that it gave. Save it again to keep the new fit."
)


@dataclass(frozen=True, eq=False)
class OutdatedFit:
    """All that is left of it until its first use."""

    history: History
