"""From the encoded attributes of each saved format to those of the next.

A field that a record gains needs no migration if its default is the old behaviour.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.orders import Orders
from sktime_bsma._panel.member import Member

Attributes = dict[str, Any]

_RENAMED_IN_3 = {
    "even slots": "even bins",
    "fiscal slots": "fiscal bins",
    "month slots": "month bins",
    "calendar terms": "term set",
    "year": "cycle",
    "model fit": "chains",
}
# By record, the fields that only automatic fits made use of.
_DROPPED_IN_5 = {
    "fit": ("average", "profile_terms"),
    "chains": ("calendar",),
    "draws": ("with_shocks", "log_spread"),
    "model series": ("fill_period", "strays"),
    "shocks": ("profile",),
    "timeline": ("counts_alone",),
}


def _record(name: str, /, **fields: Any) -> dict[str, Any]:
    return {"__record__": name, "fields": fields}


def _from_version_1(attributes: Attributes) -> Attributes:
    """Switch off the options that came later."""
    added: Attributes = {"outliers": False, "calendar_effects": None, "holidays": None}
    if "method" not in attributes:  # a forecaster, not the selector
        added |= {"bounds": None, "on_error": "raise"}
    if "_history" in attributes:
        added["_setting"] = _record("setting")
    return attributes | added


def _from_version_2(attributes: Attributes) -> Attributes:
    """Gather the pieces of a fit into one record."""
    new = {name: _rewritten(value, _record_in_version_3) for name, value in attributes.items()}
    if "method" not in new:  # a forecaster, not the selector
        new |= {"regressor_effects": "linear", "point": None}
    if "tempering" in new:
        new |= {"pool": False, "panel_prior": None}
    if "_history" not in new:
        return new
    setting = new.pop("_setting")["fields"]
    if "method" in new:
        return new | {"_shocks": setting.get("shocks")}
    for name in ("_models", "_best"):  # of an automatic fit, which version 5 makes again
        new.pop(name, None)
    sp = new["sp_"]
    new["_fitted"] = _record(
        "fit",
        series=_series(setting, new.pop("_history")),
        terms=setting.get("terms", _record("term set")),
        shocks=setting.get("shocks"),
        chains=new.pop("_model_fit", None),
        seasons=sp if isinstance(sp, tuple) else (sp,) * (sp > 1),
        seed=new.pop("_seed"),
        source_probabilities=new.pop("_calendar_probabilities", {}),
    )
    return new


def _series(setting: dict[str, Any], history: dict[str, Any]) -> dict[str, Any]:
    kept = {name: setting[name] for name in ("timeline", "bounds", "may_stop") if name in setting}
    return _record("model series", history=history, **kept)


def _term(family: dict[str, Any], optional: tuple[str, ...]) -> dict[str, Any]:
    source = family["fields"].get("source", family["__record__"].replace(" ", "_"))
    chance = 0.5 if source == "year" else 0.2
    return _record("term", family=family, chance=chance if source in optional else 1.0)


def _rewritten(value: Any, rewrite: Callable[[str, Attributes], Any]) -> Any:
    """Pass the name and the fields of every record inside a value to `rewrite`, innermost first."""
    if type(value) is tuple:
        return tuple(_rewritten(each, rewrite) for each in value)
    if not (type(value) is dict and "__record__" in value):
        return value
    fields = {name: _rewritten(field, rewrite) for name, field in value["fields"].items()}
    return rewrite(value["__record__"], fields)


def _record_in_version_3(name: str, fields: Attributes) -> Any:
    if name == "calendar":
        fields["bins"] = fields.pop("slots", None)
    elif name == "shocks":
        fields["free_cycles"] = True
    elif name == "year":
        fields["source"] = "year"
    elif name == "calendar terms":
        terms = tuple(_term(family, fields["optional"]) for family in fields["families"])
        fields = {"terms": terms, "sources": fields["sources"]}
    elif name == "history":
        fields = {"sources": fields["columns"], "levels": (), "length": len(fields["y"])} | fields
    return _record(_RENAMED_IN_3.get(name) or name, **fields)


def _from_version_3(attributes: Attributes) -> Attributes:
    """Tell a pretrained prior from a pooled one. The adjuster gathers its own panel."""
    is_pooled = attributes.get("pool") and "forecasters_" in attributes
    if "panel_prior_" in attributes and not is_pooled and attributes["panel_prior"] is None:
        return attributes | {"_pretraining": attributes["panel_prior_"]}
    return attributes


def _from_version_4(attributes: Attributes) -> Attributes:
    """Gather the effects of a fit into one record, and keep of an automatic fit only its data."""
    attributes = _without_automatic_fits(attributes)
    attributes = {name: _rewritten(each, _record_in_version_5) for name, each in attributes.items()}
    if "_shocks" in attributes:  # the selector
        shocks = attributes.pop("_shocks")
        transform = shocks["fields"]["transforms"][0] if shocks else _record("transform")
        attributes["_effects"] = _effects(transform, np.empty(0), _record("term set"), shocks, {})
    if "max_lag" in attributes:
        attributes = _vector_in_version_5(attributes)
    if "forecaster" in attributes:  # the adjuster, which took every y for regressors
        attributes = attributes | {"regress_on_y": True}
    if "forecasters_" in attributes:
        attributes = _panel_in_version_5(attributes)
    return attributes


def _without_automatic_fits(attributes: Attributes) -> Attributes:
    """Mark a forecaster that is, or holds, an automatic fit, so that its first use fits again."""
    is_automatic = "tempering" in attributes
    is_fitted = "_fitted" in attributes or "forecasters_" in attributes
    if not (is_fitted and (is_automatic or "max_lag" in attributes)):
        return attributes
    new = {name: each for name, each in attributes.items() if name not in ("models_", "sp_")}
    if is_automatic and "_fitted" in new:
        history = new["_fitted"]["fields"]["series"]["fields"]["history"]
        new["_fitted"] = _record("outdated fit", history=history)
    return (new if is_automatic else attributes) | {"_is_outdated": True}


def _record_in_version_5(name: str, fields: Attributes) -> Any:
    fields = {key: each for key, each in fields.items() if key not in _DROPPED_IN_5.get(name, ())}
    if name == "fit":
        draws = fields["chains"]["fields"]["draws"]["fields"]
        fields["effects"] = _effects(
            draws["transform"],
            _mean_slopes(draws),
            fields.pop("terms"),
            fields.pop("shocks"),
            fields.pop("source_probabilities"),
        )
    return _record(name, **fields)


def _mean_slopes(draws: Attributes) -> np.ndarray:
    """Average over the stationary draws, which are those that forecast."""
    fields: Attributes = draws | {"orders": Orders(**draws["orders"]["fields"])}
    is_stationary = Draws(**fields).stable(ar=True)
    return draws["regression"][1:, is_stationary].mean(axis=1)


def _effects(transform: Any, means: np.ndarray, terms: Any, shocks: Any, probabilities: Any) -> Any:
    everything = _record(
        "choice", columns=np.ones(len(means), bool), means=means[:, None], owed_squares=np.zeros(1)
    )
    return _record(
        "effects",
        transforms=(transform,),
        terms=terms,
        choices=(everything,),
        probabilities=probabilities,
        shocks=shocks,
    )


def _vector_in_version_5(attributes: Attributes) -> Attributes:
    """Add `on_error`, and the user's order of the columns, which was the model's too."""
    new: Attributes = attributes | {"on_error": "raise"}
    if "_fitted" in new:
        fields = new["_fitted"]["fields"]
        new["_fitted"] = _record("vector fit", **fields, columns=fields["names"])
        if len(fields["names"]) > 1:  # sktime's note of them may be from a later `update_predict`
            new["_y_metadata"] = new["_y_metadata"] | {"feature_names": list(fields["names"])}
    return new


def _panel_in_version_5(attributes: Attributes) -> Attributes:
    """Take the keys out of sktime's record of the layout, and the fits out of its clones."""
    new: Attributes = {"_failures": {}, "_backlogs": {}, "_prediction_failures": {}} | attributes
    schemas = [new.pop(name, None) for name in ("_y_schema", "_yvec")]  # from sktime 1.3; before
    schema = next(each for each in schemas if each is not None)
    new["_panel_layout"] = tuple(schema.get_iter_indices())
    clones = new.pop("forecasters_").to_numpy().ravel()
    new["_panel_members"] = tuple(map(Member.of, clones))
    new["_panel_order"] = list(range(len(clones)))
    new["_made_on_use"] = {}
    return new


MIGRATIONS: dict[int, Callable[[Attributes], Attributes]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
}
