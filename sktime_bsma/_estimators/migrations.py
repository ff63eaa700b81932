"""From the encoded attributes of each saved format to those of the next.

A field that a record gains needs no migration if its default is the old behaviour.
"""

from collections.abc import Callable
from typing import Any

Attributes = dict[str, Any]

_RENAMED_IN_3 = {
    "even slots": "even bins",
    "fiscal slots": "fiscal bins",
    "month slots": "month bins",
    "calendar terms": "term set",
    "year": "cycle",
    "model fit": "chains",
    "model recipe": "chain recipe",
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
    if "_models" in attributes:
        added["_calendar_probabilities"] = {}
    return attributes | added


def _from_version_2(attributes: Attributes) -> Attributes:
    """Gather the pieces of a fit into one record."""
    new = {name: _renewed(value) for name, value in attributes.items()}
    if "method" not in new:  # a forecaster, not the selector
        new |= {"regressor_effects": "linear", "point": None}
    if "tempering" in new:
        new |= {"pool": False, "panel_prior": None}
    if "_history" not in new:
        return new
    setting = new.pop("_setting")["fields"]
    if "method" in new:
        return new | {"_shocks": setting.get("shocks")}
    average = None
    if "_models" in new:
        average = _record(
            "average",
            models=new.pop("_models"),
            table=new["models_"],
            counts=setting.get("counts"),
        )
    sp = new["sp_"]
    new["_fitted"] = _record(
        "fit",
        series=_series(setting, new.pop("_history")),
        terms=setting.get("terms", _record("term set")),
        shocks=setting.get("shocks"),
        chains=new.pop("_best" if average else "_model_fit"),
        seasons=sp if isinstance(sp, tuple) else (sp,) * (sp > 1),
        seed=new.pop("_seed"),
        average=average,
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


def _renewed(value: Any) -> Any:
    """Give the records inside a value of version 2 their new names and fields."""
    if type(value) is tuple:
        return tuple(map(_renewed, value))
    if not (type(value) is dict and "__record__" in value):
        return value
    name, fields = value["__record__"], {k: _renewed(v) for k, v in value["fields"].items()}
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
    elif name == "model recipe" and fields.get("terms"):
        setting, history, length, outliers = fields["terms"]
        history["fields"]["length"] = length
        fields["terms"] = _series(setting["fields"], history), setting["fields"]["terms"], outliers
    return _record(_RENAMED_IN_3.get(name) or name, **fields)


def _set_apart(value: Any) -> Any:
    """Turn what only an old fit has, inside a value of version 3, into the records of `_legacy`."""
    if type(value) is tuple:
        return tuple(map(_set_apart, value))
    if not (type(value) is dict and "__record__" in value):
        return value
    name, fields = value["__record__"], {k: _set_apart(v) for k, v in value["fields"].items()}
    if name == "timeline":  # so that its cycles keep their phase
        fields["counts_alone"] = True
    elif name == "model series" and (period := fields.pop("fill_period", 0)):
        if not fields["intermittent"]:
            name, fields["fill_period"] = "filled series", period
    elif name == "fit" and fields.get("average"):
        average, moved = (
            fields["average"]["fields"],
            ("calibration", "counts", "count_profile", "occurrence"),
        )
        name, fields = "old fit", fields | {each: average.pop(each, None) for each in moved}
    elif name == "fit":
        fields.pop("profile_terms", None)
    return _record(name, **fields)


def _from_version_3(attributes: Attributes) -> Attributes:
    """Also tell a pretrained prior from a pooled one. The adjuster gathers its own panel."""
    attributes = {name: _set_apart(value) for name, value in attributes.items()}
    is_pooled = attributes.get("pool") and "forecasters_" in attributes
    if "panel_prior_" in attributes and not is_pooled and attributes["panel_prior"] is None:
        return attributes | {"_pretraining": attributes["panel_prior_"]}
    return attributes


def _from_version_4(attributes: Attributes) -> Attributes:
    if "max_lag" in attributes:
        attributes = _vector_in_version_5(attributes)
    if "forecaster" in attributes:  # the adjuster, which took every y for regressors
        attributes = attributes | {"regress_on_y": True}
    if "forecasters_" in attributes:
        attributes = _panel_in_version_5(attributes)
    return attributes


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
    """Take the keys out of sktime's record of the layout, which no series can join."""
    new: Attributes = {"_failures": {}, "_backlogs": {}, "_prediction_failures": {}} | attributes
    schemas = [new.pop(name, None) for name in ("_y_schema", "_yvec")]  # from sktime 1.3; before
    schema = next(each for each in schemas if each is not None)
    new["_panel_layout"] = tuple(schema.get_iter_indices())
    new["_panel_order"] = list(range(new["forecasters_"].size))
    return new


MIGRATIONS: dict[int, Callable[[Attributes], Attributes]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
}
