"""Turns frozen dataclasses into JSON values, and sets their fields from the text of a command line."""

import dataclasses
import itertools
import math
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

from licjax.errors import LicjaxError

_FLAX_FIELDS = {"parent", "name"}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def field_types(record: Any) -> dict[str, Any]:
    """Returns the type of each setting of a dataclass or Flax module."""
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
    if isinstance(value, Mapping):
        return {name: to_json(item) for name, item in value.items()}
    if callable(value) or hasattr(value, "update"):  # Such as a schedule or an optimiser of Optax.
        return "code"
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


def differences(stored: Any, now: Any, path: str = "") -> dict[str, str]:
    """Compares nested dataclasses with their stored JSON, and returns "old -> new" by dotted path.

    A setting that the JSON lacks counts as stored with its default.
    """
    if dataclasses.is_dataclass(now) and isinstance(stored, dict):
        values = {name: getattr(now, name) for name in to_json(now)}
        later = (x for x in dataclasses.fields(now) if x.name in values and x.name not in stored)
        stored = stored | {x.name: to_json(x.default) for x in later if _is_data(x.default)}
        pairs = {name: (old, values.get(name)) for name, old in stored.items()}
    elif isinstance(now, tuple) and not _is_data(now) and isinstance(stored, list):
        pairs = {str(index): pair for index, pair in enumerate(itertools.zip_longest(stored, now))}
    else:
        old, new = (
            "{...}" if isinstance(x, dict) and len(str(x)) > 80 else x for x in (stored, to_json(now))
        )
        return {} if stored == to_json(now) else {path[:-1]: f"{old} -> {new}"}
    return {at: x for key, pair in pairs.items() for at, x in differences(*pair, f"{path}{key}.").items()}


def check_choices(record: Any) -> None:
    """Refuses a setting whose type lists its values, if it has none of them."""
    for name, kind in field_types(record).items():
        value, is_union = getattr(record, name), typing.get_origin(kind) in (typing.Union, types.UnionType)
        listed = typing.get_args(kind)[0] if is_union else kind
        choices, is_other_kind = typing.get_args(listed), is_union and to_json(value) in (None, "code")
        if typing.get_origin(listed) is Literal and value not in choices and not is_other_kind:
            raise LicjaxError(f"{name} is {value!r}; give one of {', '.join(map(str, choices))}")


def parse(text: str, kind: Any) -> Any:
    """Returns the value of this type that the text stands for. Tuples are written with commas."""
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
    """Copies nested dataclasses and tuples, with the value at this path parsed from text."""
    if not path:
        return parse(text, kind)
    key, rest = path[0], path[1:]
    if isinstance(record, Mapping) and not rest:
        return {**record, key: parse(text, float)}
    if isinstance(record, tuple):
        if not key.isdecimal() or int(key) >= len(record):
            raise LicjaxError(f"there is no item {key!r}; give an index below {len(record)}")
        items = list(record)
        items[int(key)] = override(items[int(key)], rest, text, _item_kind(kind))
        return tuple(items)
    kinds = field_types(record) if dataclasses.is_dataclass(record) else {}
    if key not in kinds:
        raise LicjaxError(f"there is no setting {key!r}; choose from {', '.join(kinds) or 'those above it'}")
    settings = {name: getattr(record, name) for name in kinds}
    return type(record)(**settings | {key: override(settings[key], rest, text, kinds[key])})


def _item_kind(kind: Any) -> Any:
    """Returns the type of a tuple's items, even if that tuple is the first choice of a union."""
    first = typing.get_args(kind)[0]
    return first if typing.get_origin(kind) is tuple else _item_kind(first)
