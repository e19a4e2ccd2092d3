"""Finds and runs a model's start: its own method `start(params, sample)`, or that of its paper."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from licjax import models
from licjax.errors import LicjaxError
from licjax.models.model import Model, Params
from licjax.quickstart import hyperpriors, li2020
from licjax.quickstart.sample import Sample
from licjax.quickstart.shortcut import Guo2020WithShortcut
from licjax.records import field_types

_STARTS: dict[type, Callable[[Any, Params, Sample], None]] = {
    models.Balle2018: hyperpriors.start_balle,
    models.Minnen2018: hyperpriors.start_minnen,
    models.Lee2019: hyperpriors.start_lee,
    models.Wu2021: hyperpriors.start_wu,
    models.Zhao2021: hyperpriors.start_zhao,
    models.LiBitPlanes: li2020.start_bit_planes,
    models.LiCCN: li2020.start_ccn,
    models.LiContentWeighted: li2020.start_content_weighted,
    models.LiNonLocal: li2020.start_non_local,
    models.LiTCAE: li2020.start_tcae,
}


def start_of(model: Model) -> Callable[[Params, Sample], None] | None:
    """Returns the function that changes freshly drawn parameters, NumPy arrays, into a working codec."""
    own = getattr(type(model), "start", None)
    return functools.partial(own, model) if own else inherited_start(model)


def inherited_start(model: Model) -> Callable[[Params, Sample], None] | None:
    """Returns the start of the paper's model that this one derives from, for your own `start` to call."""
    return next((functools.partial(_STARTS[x], model) for x in type(model).__mro__ if x in _STARTS), None)


def startable(model: Model) -> Model:
    """Returns the model in the form that its start needs: with signed codes, or with a shortcut."""
    if type(model) is models.Guo2020:
        return Guo2020WithShortcut(**{name: getattr(model, name) for name in field_types(model)})
    return model.clone(signed_codes=True) if isinstance(model, models.LiCCN | models.LiTCAE) else model


def started(model: Model, params: Params, sample: Sample) -> Params:
    """Returns a copy of freshly drawn `params`, changed so that the model codes this sample."""
    if not (start := start_of(model)):
        raise LicjaxError(f"{type(model).__name__} cannot start as a transform; give --config.start=random")
    if sample.trunk and not isinstance(model, hyperpriors.TAKE_A_TRUNK):
        raise LicjaxError(
            "start=trunk is for Ballé's, Minnen's, Lee's, Zhao's and Li's lossy models; give start=transform"
        )
    params = jax.tree.map(np.array, params)
    start(params, sample)
    return params
