"""The number format in which linear layers multiply. Weights, and values between layers, stay float32."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Literal

Precision = Literal["float32", "bfloat16"]

_current: contextvars.ContextVar[Precision] = contextvars.ContextVar("precision", default="float32")


def product_precision() -> Precision:
    return _current.get()


@contextlib.contextmanager
def multiplying_in(precision: Precision) -> Iterator[None]:
    token = _current.set(precision)
    try:
        yield
    finally:
        _current.reset(token)
