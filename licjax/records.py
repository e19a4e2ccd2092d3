"""Frozen dataclasses as JSON values, and their fields as text from a command line."""

import dataclasses
import math
import types
import typing
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from licjax.errors import LicjaxError

_FLAX_FIELDS = {"parent", "name"}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def field_types(record: Any) -> dict[str, Any]:
    """The type of each setting of a dataclass or Flax module."""
    internal = _FLAX_FIELDS if hasattr(record, "apply") else set()
    return {
        field.name: field.type
        for field in dataclasses.fields(record)
        if field.name not in internal and field.metadata.get("setting", True)
    }


def to_json(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        names = _stored_settings(value) if hasattr(value, "apply") else field_types(value)
        return {name: to_json(getattr(value, name)) for name in names}
    if isinstance(value, np.generic):
        return value.item()
    return [to_json(item) for item in value] if isinstance(value, tuple | list) else value


def _stored_settings(model: Any) -> Iterator[str]:
    """A field that holds something else than data, such as a function, is code while it has its default."""
    for field in (field for field in dataclasses.fields(model) if field.name in field_types(model)):
        value = getattr(model, field.name)
        if _is_data(value):
            yield field.name
        elif value is not field.default:
            raise LicjaxError(
                f"{type(model).__name__}.{field.name} is a {type(value).__name__}, which a bundle cannot "
                "store; make it the field's default, or give numbers, text, or tuples of those"
            )


def _is_data(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_data, value))
    return isinstance(value, int | float | str | np.number | np.bool_ | None)


def with_defaults(stored: Any, record: Any) -> Any:
    """The JSON of an older record like this one, with the default of each setting that came after it."""
    if isinstance(stored, list) and isinstance(record, tuple) and len(stored) == len(record):
        return list(map(with_defaults, stored, record))
    if not (isinstance(stored, dict) and dataclasses.is_dataclass(record)):
        return stored
    filled = dict(stored)
    for field in (field for field in dataclasses.fields(record) if field.name in field_types(record)):
        if field.name in stored:
            filled[field.name] = with_defaults(stored[field.name], getattr(record, field.name))
        elif _is_data(field.default):
            filled[field.name] = to_json(field.default)
    return filled


def check_choices(record: Any) -> None:
    """Refuses a setting whose type lists its values, if it has none of them."""
    for name, kind in field_types(record).items():
        value, optional = getattr(record, name), type(None) in typing.get_args(kind)
        listed = typing.get_args(kind)[0] if optional else kind
        choices = typing.get_args(listed)
        if typing.get_origin(listed) is Literal and value not in choices and not (optional and value is None):
            raise LicjaxError(f"{name} is {value!r}; give one of {', '.join(map(str, choices))}")


def differences(old: Any, new: Any, path: str = "") -> list[str]:
    """Where two JSON values differ, each as "dotted.path: old -> new". Keys that `old` lacks do not count."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        return [line for key in old for line in differences(old[key], new.get(key), f"{path}{key}.")]
    return [] if old == new else [f"{path.rstrip('.')}: {old} -> {new}"]


def parse(text: str, kind: Any) -> Any:
    """The value of this type that the text stands for. Tuples are written with commas."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return None if text.lower() == "none" and type(None) in arguments else parse(text, arguments[0])
    if origin is tuple:
        items = [item.strip() for item in text.strip("()[]").split(",")]
        return tuple(parse(item, arguments[0]) for item in items if item)
    if origin is Literal:
        if text not in arguments:
            raise LicjaxError(f"{text!r} is not a choice; give one of {', '.join(arguments)}")
        return text
    if kind is str:
        return text
    if kind is bool:
        if text.lower() not in _TRUTH:
            raise LicjaxError(f"{text!r} is not a truth value; give true or false")
        return _TRUTH[text.lower()]
    if kind in (int, float):
        return _number(text, kind)
    raise LicjaxError("it holds several settings; name one of them after a dot")


def _number(text: str, kind: type[int] | type[float]) -> int | float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or kind(number) != number:
        raise LicjaxError(f"{text!r} does not fit; give a {'whole ' if kind is int else ''}number")
    return kind(number)


def override(record: Any, path: list[str], text: str, kind: Any = None) -> Any:
    """A copy of nested dataclasses and tuples, with the value at this path parsed from text."""
    if not path:
        return parse(text, kind)
    key, rest = path[0], path[1:]
    if isinstance(record, tuple):
        if not key.isdecimal() or int(key) >= len(record):
            raise LicjaxError(f"there is no item {key!r}; give an index below {len(record)}")
        items = list(record)
        items[int(key)] = override(items[int(key)], rest, text, typing.get_args(kind)[0])
        return tuple(items)
    kinds = field_types(record) if dataclasses.is_dataclass(record) else {}
    if key not in kinds:
        raise LicjaxError(f"there is no setting {key!r}; choose from {', '.join(kinds) or 'those above it'}")
    settings = {name: getattr(record, name) for name in kinds}
    return type(record)(**settings | {key: override(settings[key], rest, text, kinds[key])})
