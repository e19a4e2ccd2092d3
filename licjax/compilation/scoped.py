"""Holds options that reach the layers during tracing without being passed through every call."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Scoped(Generic[_Value]):
    """An option that `with option(value):` sets for the code inside, in this thread alone."""

    def __init__(self, default: _Value) -> None:
        self._variable = contextvars.ContextVar("option", default=default)
        self.get = self._variable.get

    @contextlib.contextmanager
    def __call__(self, value: _Value) -> Iterator[None]:
        token = self._variable.set(value)
        try:
            yield
        finally:
            self._variable.reset(token)
