"""Starting the masked 3-D convolutions on the codes of a shortcut."""

import numpy as np

from licjax.entropy import Schedule
from licjax.entropy.context import visible_taps
from licjax.models.li2020.quantiser import CENTRES, REST
from licjax.models.li2020.start import Codes
from licjax.models.model import Params

_SCALES = np.array([0.4, 1.0, 2.0])  # Of a mixture's components, in the spread of their channel.


def start_context(first: Params, schedule: Schedule) -> None:
    """Makes A(B) give the size and the value of the code to the left, which later layers can average."""
    layer, slopes = first["MaskedConv_0"], first["PReLU_0"]["slope"]
    left, own = list(visible_taps(schedule, 5, strict=True)).index((0, -1)), np.arange(schedule.groups)
    for block, slope in enumerate((-1, 1)[: slopes.shape[1]]):
        layer["kernel"][..., block] = 0
        layer["kernel"][own, left, own, block], slopes[:, block] = 1, slope


def start_odds(head: Params, codes: Codes) -> None:
    """A softmax starts with how often each channel takes each level."""
    counts = (codes.indices[..., None] == np.arange(CENTRES)).sum(axis=0)
    head["MaskedConv_0"]["kernel"] *= 0.1
    head["MaskedConv_0"]["bias"][...] = np.log((counts + 10) / counts.sum(axis=1, keepdims=True))


def start_scales(head: Params, codes: Codes, offset: float) -> None:
    """The last outputs of this head, plus `offset`, are a mixture's scales."""
    spread = np.sqrt(np.square(codes.indices - REST).mean(axis=0))
    head["MaskedConv_0"]["bias"][:, -len(_SCALES) :] = np.maximum(np.outer(spread, _SCALES), 0.2) - offset
