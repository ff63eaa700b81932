"""The saved form of an estimator, which every later release must be able to load.

Private classes are saved as a name and plain fields, so that their modules may move. To change
a saved field or attribute: raise FORMAT_VERSION, add a migration from the version before, and add
fixtures beside the existing ones in tests/fixtures.
"""

import copyreg
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any

from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import InverseGammaPrior, NormalPrior, Prior
from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.average import BankAverage
from sktime_bsma._auto.bank import Arimas, Limits, SeasonLimits
from sktime_bsma._auto.exact import ExactSolver
from sktime_bsma._auto.occurrence import OccurrenceModel
from sktime_bsma._auto.past_errors import PastErrors
from sktime_bsma._auto.record import AutoFit
from sktime_bsma._auto.seasons import Season, SeasonPlan
from sktime_bsma._auto.spread import Spread
from sktime_bsma._auto.streamed import StreamedSolver
from sktime_bsma._effects.calendar_effects import Easter, TradingDay
from sktime_bsma._effects.cycles import (
    Cycle,
    DatesOfYear,
    DaysOfMonth,
    EdgesOfYear,
    Modulation,
    StepCycle,
)
from sktime_bsma._effects.holidays.terms import Holidays
from sktime_bsma._effects.record import Choice, Effects, Shifts
from sktime_bsma._effects.regressors import (
    Bend,
    Beyond,
    ByHour,
    Categories,
    Lingering,
    Numeric,
    Slope,
)
from sktime_bsma._effects.screen.record import Episode
from sktime_bsma._effects.shocks.record import Events, Shocks
from sktime_bsma._effects.term_set import Term, TermSet
from sktime_bsma._estimators.migrations import MIGRATIONS
from sktime_bsma._estimators.outdated import OutdatedFit
from sktime_bsma._fit.chains import Chains
from sktime_bsma._fit.record import Fit
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._inputs.bounds import Bounds
from sktime_bsma._inputs.calendar.bins import EvenBins, FiscalBins, MonthBins
from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.calendar.holiday_lists import HolidayList, clone_proof
from sktime_bsma._inputs.calendar.timeline import Timeline
from sktime_bsma._inputs.history import History
from sktime_bsma._panel.member import Member
from sktime_bsma._panel_prior import PanelPrior
from sktime_bsma._vector.draw import Draw
from sktime_bsma._vector.fit import VectorFit
from sktime_bsma._vector.layout import Layout

FORMAT_VERSION = 5

_RECORDS: dict[str, type] = {
    "arimas": Arimas,
    "automatic fit": AutoFit,
    "choice": Choice,
    "episode": Episode,
    "limits": Limits,
    "season limits": SeasonLimits,
    "outdated fit": OutdatedFit,
    "season": Season,
    "season plan": SeasonPlan,
    "shifts": Shifts,
    "bank average": BankAverage,
    "effects": Effects,
    "exact solver": ExactSolver,
    "occurrence model": OccurrenceModel,
    "spread": Spread,
    "past errors": PastErrors,
    "streamed solver": StreamedSolver,
    "bend": Bend,
    "beyond": Beyond,
    "by hour": ByHour,
    "categories": Categories,
    "lingering": Lingering,
    "numeric": Numeric,
    "slope": Slope,
    "bounds": Bounds,
    "calendar": Calendar,
    "chains": Chains,
    "draws": Draws,
    "easter": Easter,
    "even bins": EvenBins,
    "events": Events,
    "fiscal bins": FiscalBins,
    "fit": Fit,
    "history": History,
    "holiday list": HolidayList,
    "holidays": Holidays,
    "inverse gamma prior": InverseGammaPrior,
    "member": Member,
    "model series": ModelSeries,
    "month bins": MonthBins,
    "normal prior": NormalPrior,
    "orders": Orders,
    "panel prior": PanelPrior,
    "prior": Prior,
    "shocks": Shocks,
    "timeline": Timeline,
    "trading day": TradingDay,
    "transform": Transform,
    "term": Term,
    "term set": TermSet,
    "cycle": Cycle,
    "step cycle": StepCycle,
    "modulation": Modulation,
    "days of month": DaysOfMonth,
    "dates of year": DatesOfYear,
    "edges of year": EdgesOfYear,
    "vector draw": Draw,
    "vector fit": VectorFit,
    "vector layout": Layout,
}
_RECORD_NAMES = {kind: name for name, kind in _RECORDS.items()}


def _encode(value: Any) -> Any:
    if is_dataclass(value) and type(value) in _RECORD_NAMES:
        own = {field.name: _encode(getattr(value, field.name)) for field in fields(value)}
        return {"__record__": _RECORD_NAMES[type(value)], "fields": own}
    return tuple(map(_encode, value)) if type(value) is tuple else value


def _decode(value: Any) -> Any:
    if type(value) is dict and "__record__" in value:
        own = {name: _decode(field) for name, field in value["fields"].items()}
        return _RECORDS[value["__record__"]](**own)
    return tuple(map(_decode, value)) if type(value) is tuple else value


# A member goes to a worker and back in its saved form, which leaves out what its fit has cached.
copyreg.pickle(Member, lambda member: (_decode, (_encode(member),)))

# Public classes that pickles of earlier releases name where they then were.
for _old, _new in {
    "_model": "_arima",
    "_model.priors": "_arima.priors",
    "_closed_form": "_papers.closed_form",
    "_interaction": "_papers.interaction",
}.items():
    sys.modules[f"sktime_bsma.{_old}"] = import_module(f"sktime_bsma.{_new}")


class VersionedState:
    """Gives an estimator a versioned state, for pickle and so for sktime's `save` and `load`."""

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: _encode(value) for name, value in vars(self).items()}
        return {"format_version": FORMAT_VERSION, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state["format_version"]
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format version {version}, and this "
                f"release reads up to version {FORMAT_VERSION}. Upgrade sktime-bsma."
            )
        attributes = state["attributes"]
        for older in range(version, FORMAT_VERSION):
            attributes = MIGRATIONS[older](attributes)
        vars(self).update({name: _decode(value) for name, value in attributes.items()})


class KeepsHolidays(VersionedState):
    """Lets a calendar object of the `holidays` package pass through `clone` and `save` whole."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments, as any sktime estimator does."""
        params = super().get_params(deep=deep)  # type: ignore[misc]
        return params | {"holidays": clone_proof(params["holidays"])}

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["attributes"]["holidays"] = clone_proof(vars(self)["holidays"])
        return state


def snapshot(estimator: Any) -> dict[str, Any]:
    """Copy the attributes cheaply. Dicts alone need copies: sktime clears some in place."""
    return {k: dict(v) if type(v) is dict else v for k, v in vars(estimator).items()}


@contextmanager
def restored_on_failure(estimator: Any) -> Iterator[None]:
    """Undo a failed or interrupted change."""
    before = snapshot(estimator)
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise
