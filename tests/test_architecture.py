"""What we lean on in sktime's base classes, what we hide there, and what our own bases assume."""

import ast
import importlib
import inspect
import sys
import textwrap
from functools import cache
from pathlib import Path

import pytest
from skbase.base import BaseObject
from sktime.forecasting.base import BaseForecaster
from sktime.param_est.base import BaseParamFitter
from sktime.transformations.base import BaseTransformer

import sktime_bsma

PACKAGE = Path(sktime_bsma.__file__).parent
ESTIMATOR_FILES = PACKAGE / "_estimators"
ADAPTERS = {*ESTIMATOR_FILES.glob("*_adapter*.py"), ESTIMATOR_FILES / "migrations.py"}
ESTIMATORS = [
    kind
    for kind in map(vars(sktime_bsma).get, sktime_bsma.__all__)
    if isinstance(kind, type) and issubclass(kind, BaseObject)
]

# sktime's extension templates document these, so any file of _estimators may have them.
HOOKS = {"_tags", "_fit", "_transform", "_inverse_transform", "_update", "_pretrain"}
IPYTHON = {"_repr_html_"}  # a protocol that sktime follows too

PRIVATE_OVERRIDES = {
    BaseForecaster: {
        *("_check_X_y", "_check_fh", "_config", "_get_fitted_params", "_predict"),
        *("_predict_interval", "_predict_moving_cutoff", "_predict_proba", "_predict_quantiles"),
        *("_predict_var", "_repr_html_inner", "_repr_mimebundle_", "_set_cutoff_from_y"),
        "_vectorize",
    },
    BaseParamFitter: {"_check_X_y", "_get_fitted_params", "_update_X_y"},
    BaseTransformer: {"_config"},
}
PRIVATE_USES = {
    BaseForecaster: {
        *("_converter_store_y", "_cutoff", "_get_varnames", "_is_vectorized", "_y_metadata"),
        *("_fh", "_pretrained_attrs", "_state"),
    },
    BaseParamFitter: set(),
    BaseTransformer: {"_is_vectorized"},
}
SAVED_EARLIER = {"_y_schema", "_yvec"}  # which only a migration reads
PUBLIC_OVERRIDES = {
    *("__dynamic_tags__", "__init__", "fit", "get_fitted_params", "get_params", "get_test_params"),
    *("predict", "predict_interval", "predict_proba", "predict_quantiles", "predict_residuals"),
    *("predict_var", "pretrain", "update", "update_predict", "update_predict_single"),
    *("fit_predict", "get_config", "reset", "set_config", "set_params"),
}
ATTRIBUTES_SET = {
    "_cutoff",
    "_y_metadata",
    "_converter_store_y",
    "forecasters_",
}  # on sktime's behalf
ATTRIBUTES_SET |= {"_is_vectorized", "_pretrained_attrs", "_state"}


def is_ours(kind):
    return kind.__module__.startswith("sktime_bsma")


@cache
def tree_of(path):
    return ast.parse(Path(path).read_text())


@cache
def on_self(kind, context):
    """The attributes of `self` that the class's own body reads (ast.Load) or sets (ast.Store)."""
    path = getattr(sys.modules[kind.__module__], "__file__", None) or ""
    bodies = tree_of(path).body if path.endswith(".py") else []
    return {
        node.attr
        for body in bodies
        if isinstance(body, ast.ClassDef) and body.name == kind.__name__
        for node in ast.walk(body)
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, context)
        if getattr(node.value, "id", None) == "self"
    }


def own_members(kind):
    python_adds = {"__annotations__", "__dict__", "__doc__", "__module__", "__weakref__"}
    python_adds |= {"__firstlineno__", "__static_attributes__", "__slotnames__"}
    return (set(vars(kind)) - python_adds) | on_self(kind, ast.Store)


def sktime_members(kind):
    theirs = [base for base in kind.__mro__[:-1] if not is_ours(base)]
    return set().union(*map(own_members, theirs))


def private_names_in(path):
    """The private members of sktime that a file names, be it as a string."""
    words = {
        word
        for node in ast.walk(tree_of(path))
        for field in ("attr", "name", "id", "value")
        if isinstance(word := getattr(node, field, None), str)
    }
    words &= set().union(*map(sktime_members, ESTIMATORS))
    return {word for word in words if word.startswith("_") and not word.endswith("__")} - IPYTHON


def hidden_unasked(kind):
    meant = HOOKS | PUBLIC_OVERRIDES | ATTRIBUTES_SET
    meant = meant.union(*(own for base, own in PRIVATE_OVERRIDES.items() if issubclass(kind, base)))
    ours = set().union(*map(own_members, filter(is_ours, kind.__mro__)))
    return ((ours | set(kind.get_param_names())) & sktime_members(kind)) - meant


def undeclared(kind):
    declared = set(dir(kind)).union(*map(own_members, kind.__mro__))
    declared = declared.union(*map(inspect.get_annotations, kind.__mro__))
    source = ast.parse(textwrap.dedent(inspect.getsource(kind)))  # with what only mypy sees
    declared |= {node.name for node in ast.walk(source) if isinstance(node, ast.FunctionDef)}
    return on_self(kind, ast.Load) - declared


def test_only_the_adapter_touches_private_members_of_sktime():
    found = {
        str(path.relative_to(PACKAGE)): names
        for path in set(PACKAGE.rglob("*.py")) - ADAPTERS
        if (names := private_names_in(path) - (HOOKS if path.parent == ESTIMATOR_FILES else set()))
    }
    assert found == {}


def test_the_private_members_that_the_adapter_touches_are_listed():
    listed = HOOKS.union(SAVED_EARLIER, *PRIVATE_OVERRIDES.values(), *PRIVATE_USES.values())
    assert set().union(*map(private_names_in, ADAPTERS)) - listed == set()


@pytest.mark.parametrize("base", PRIVATE_USES)
def test_sktime_still_has_the_private_members_that_we_lean_on(base):
    needed = PRIVATE_OVERRIDES[base] | PRIVATE_USES[base] | {"_tags", "_fit", "_update"}
    assert needed - sktime_members(base) == set()


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_no_member_of_sktime_is_hidden_by_accident(kind):
    assert hidden_unasked(kind) == set()


def test_a_member_that_sktime_gains_is_noticed(monkeypatch):
    for name in ("_record", "_fitted", "sp"):  # a method, an attribute and an argument of ours
        monkeypatch.setattr(BaseForecaster, name, None, raising=False)
    assert hidden_unasked(sktime_bsma.BayesianSMAForecaster) == {"_record", "_fitted", "sp"}


def test_no_class_leans_on_a_member_that_only_a_subclass_has():
    kinds = set()
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.rglob("__init__.py")):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        kinds |= {k for k in vars(importlib.import_module(name)).values() if isinstance(k, type)}
    bases = {base for kind in kinds for base in kind.__mro__[1:] if is_ours(base)}
    assert len(bases) > 3
    assert {base.__name__: names for base in bases if (names := undeclared(base))} == {}
