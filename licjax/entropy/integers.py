"""Converts an entropy model's float parameters to the integers that it codes with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from licjax.entropy import factorised
from licjax.integer import fixed


def integer_variables(params: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the variables that a whole model with these parameters is bound to when it codes.

    Its `setup` runs then too, and may ask for parameters of its own.
    """
    own = {name: value for name, value in params.items() if not isinstance(value, Mapping)}
    return {fixed.INTEGERS: {"entropy_model": to_integers(params.get("entropy_model", {}))}, "params": own}


def to_integers(params: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the collection `fixed.INTEGERS` for these parameters. It is the same on every machine."""
    if params.keys() == {"kernel", "bias"}:
        return {"weights": fixed.integer_weights(np.asarray(params["kernel"]), np.asarray(params["bias"]))}
    if params.keys() == {"fine_kernel", "bias"}:
        kernel, bias = np.asarray(params["fine_kernel"]), np.asarray(params["bias"])
        weights = fixed.integer_weights(kernel, bias)
        errors = fixed.integer_weights(fixed.weight_error(kernel, weights), 0 * bias)
        return {"weights": weights, "errors": errors}
    integers: dict[str, Any] = {}
    for name, value in params.items():
        if name == factorised.PARAMETER:
            integers[name] = factorised.density_tables(value)
        elif isinstance(value, Mapping):
            integers[name] = to_integers(value)
        else:
            integers[name] = fixed.from_float(value)
    return integers
