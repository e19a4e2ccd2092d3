"""Finds the class that a bundle's weights belong to, among the built-in ones and the user's own."""

import logging
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from licjax.codec.probe import passes, take_probe
from licjax.errors import LicjaxError
from licjax.models.capabilities import initial_params
from licjax.models.model import ARCHITECTURES, Model, Params, file_of, is_built_in
from licjax.records import field_types
from licjax.user_code import call_user_code, only_defining, run_file

Classes = tuple[type[Model], ...]
_Source = str | os.PathLike[str] | type[Model]
DefinedIn = _Source | Iterable[_Source] | None
"""Python files that define or import models, or the classes themselves."""

BUILT_IN = {"built_in": True}

_IN_PYTHON = "(defined_in= in Python)"
_log = logging.getLogger(__name__)


def named_classes(defined_in: DefinedIn) -> Classes:
    """Returns the classes that the user named. It runs the files, so a bundle must never name them."""
    if defined_in is None:
        return ()
    if isinstance(defined_in, str | os.PathLike):
        return _classes_in(Path(defined_in))
    if isinstance(defined_in, type) and issubclass(defined_in, Model):
        return (defined_in,)
    if isinstance(defined_in, Iterable):
        return tuple(kind for source in defined_in for kind in named_classes(source))
    raise LicjaxError(f"defined_in has a {type(defined_in).__name__}; give a .py file, or a model's class")


def describe(model: Model, params: Params) -> dict[str, Any]:
    """Returns what a bundle stores in order to recognise a user's class."""
    file = file_of(type(model))
    return {"file": file and Path(file).name, "probe": take_probe(model, params)}


def upgraded(name: str, settings: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Brings a stored class name and settings up to date. The setting `shortcut` stands for a subclass."""
    if "shortcut" not in settings or any("shortcut" in field_types(x) for x in ARCHITECTURES.get(name, ())):
        return name, settings
    is_subclass = settings["shortcut"] and f"{name}WithShortcut" in ARCHITECTURES
    return name + "WithShortcut" * is_subclass, {key: x for key, x in settings.items() if key != "shortcut"}


def find_model(
    architecture: dict[str, Any],
    definition: dict[str, Any] | None,
    named: Classes,
    params: Callable[[], Params],
) -> Model:
    """Builds a bundle's model. Without a `definition`, only the class's name and the shapes can tell it."""
    name, settings = upgraded(architecture["class"], architecture["settings"])
    built_in = [kind for kind in ARCHITECTURES.get(name, ()) if is_built_in(kind)]
    given = [kind for kind in named if kind.__name__ == name and not (definition and is_built_in(kind))]
    own = given or [kind for kind in ARCHITECTURES.get(name, ()) if not is_built_in(kind)]
    if definition == BUILT_IN:
        if not built_in:
            raise LicjaxError(f"the architecture {name} is unknown; upgrade licjax")
        return with_settings(built_in[0], settings)

    file = (definition or {}).get("file") or "FILE.py"
    remedy = f"name the file that defines it as it was trained, with --defined-in {file} {_IN_PYTHON}"
    candidates = own if definition or given or not built_in else built_in
    if not candidates:
        subject = "a user's own" if definition else "unknown, unless a newer licjax has it"
        raise LicjaxError(f"its model {name} is {subject}; {remedy}")
    for kind in candidates:
        try:
            model = with_settings(kind, settings)
        except LicjaxError:
            if is_built_in(kind):
                raise
            continue
        if passes(model, params(), definition["probe"]) if definition else fits(model, params()):
            if not definition and built_in and own and not given:
                _log.warning(
                    f"an older bundle does not say which {name} it is of, so it is taken for "
                    f"{_called(kind)}; --defined-in {_IN_PYTHON} selects one"
                )
            return model
    nearest = _called(candidates[0])
    raise LicjaxError(f"these weights were trained with another {name} than {nearest}; {remedy}")


def _classes_in(path: Path) -> Classes:
    if not os.path.isfile(path) or path.suffix != ".py":
        raise LicjaxError(f"{path}: this is not a Python file; name the .py file that defines the model")
    before = _own_classes()
    with only_defining(path):
        names = run_file(path)
        if "get_config" in names and _own_classes() == before:  # It may import or define its model only then.
            names["model"] = type(getattr(call_user_code(path, names["get_config"]), "model", None))
    return tuple(x for x in _own_classes() if x not in before or any(x is value for value in names.values()))


def _own_classes() -> list[type[Model]]:
    return [kind for kinds in ARCHITECTURES.values() for kind in kinds if not is_built_in(kind)]


def _called(kind: type[Model]) -> str:
    return "the built-in one" if is_built_in(kind) else f"the one in {file_of(kind) or kind.__module__}"


def with_settings(kind: type[Model], settings: dict[str, Any]) -> Model:
    if unknown := settings.keys() - field_types(kind).keys():
        raise LicjaxError(f"{kind.__name__} has no setting {min(unknown)} in this version; upgrade licjax")
    try:
        return kind(**{key: hashable(value) for key, value in settings.items()})
    except TypeError as error:
        raise LicjaxError(f"its settings do not fit {kind.__name__} ({error}); copy it again") from None


def fits(model: Model, params: Params) -> bool:
    expected = jax.eval_shape(lambda: initial_params(model))
    return jax.tree.map(np.shape, expected) == jax.tree.map(np.shape, params)


def hashable(value: Any) -> Any:
    return tuple(map(hashable, value)) if isinstance(value, list) else value
