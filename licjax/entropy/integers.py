"""Conversion of an entropy model's float parameters to the integers it codes with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from licjax.entropy import factorised
from licjax.layers import fixed


def to_integers(params: Mapping[str, Any]) -> dict[str, Any]:
    """The collection `fixed.INTEGERS` for these parameters. It is the same on every machine."""
    if params.keys() == {"kernel", "bias"}:
        return {"weights": fixed.integer_weights(np.asarray(params["kernel"]), np.asarray(params["bias"]))}
    integers: dict[str, Any] = {}
    for name, value in params.items():
        if name == factorised.PARAMETER:
            integers[name] = factorised.density_tables(value)
        elif isinstance(value, Mapping):
            integers[name] = to_integers(value)
        else:
            integers[name] = fixed.from_float(value)
    return integers
