"""The starts of the five systems of Li's thesis."""

import itertools

import numpy as np
import scipy
from jaxtyping import Int

from licjax.entropy import Schedule
from licjax.entropy.context import visible_taps
from licjax.errors import LicjaxError
from licjax.models import LiBitPlanes, LiCCN, LiContentWeighted, LiNonLocal, LiTCAE
from licjax.models.li2020.bit_planes import PLANES
from licjax.models.li2020.ccn import FIRST_SCALE
from licjax.models.li2020.quantiser import CENTRES, REST, stored_gaps
from licjax.models.li2020.trimmed import schedule_of
from licjax.models.model import Params
from licjax.quickstart.li_codes import even_centres, share_bits, share_levels
from licjax.quickstart.li_transforms import BlockTransform, lay_prelu_transforms, lay_relu_transforms
from licjax.quickstart.sample import Sample

Indices = Int[np.ndarray, "blocks channels"]

_SCALES = np.array([0.4, 1.0, 2.0])  # Of a mixture's components, in the spread of their channel.
_FIRST_SHARE = 0.85  # Of the channels that a map keeps at first.
# The first filters of the lossless model: weights on the pixels at these (down, right) offsets.
_GUESSES = (
    {(0, -1): 1.0},
    {(-1, 0): 1.0},
    {(-1, -1): 1.0},
    {(-1, 1): 1.0},
    {(1, -1): 1.0},
    {(0, 1): 0.5, (1, 0): 0.5},
)


def start_content_weighted(model: LiContentWeighted, params: Params, sample: Sample) -> None:
    _require_width("hidden", model.hidden, 24)
    transform = BlockTransform.of(
        2 * sample.images - 1, 2 * sample.step, [12, model.hidden // 2, model.hidden]
    )
    lay_relu_transforms(params, transform, share_bits(transform.coefficients, model.latent))
    if model.importance_levels:
        params["importance"]["Dense_0"]["bias"][...] = scipy.special.logit(_FIRST_SHARE)


def start_tcae(model: LiTCAE, params: Params, sample: Sample) -> None:
    if model.centres == "binary":
        raise LicjaxError("binary centres cannot start as a transform; give --config.start=random")
    indices, context = _start_dense(model, params, sample), params["entropy_model"]["codes"]
    _read_left(context["First_0"], schedule_of(model.order, model.latent), model.context_size)
    _predict_odds(context["Head_0"], indices)
    if model.importance_levels:
        params["importance"]["Conv_5"]["bias"][...] = scipy.special.logit(_FIRST_SHARE)


def start_ccn(model: LiCCN, params: Params, sample: Sample) -> None:
    indices, mixture, post = (
        _start_dense(model, params, sample),
        params["mixture"],
        params["entropy_model"]["codes"],
    )
    for first in (mixture["First_0"], mixture["First_1"], mixture["First_2"], post["First_0"]):
        _read_left(first, schedule_of("inclined", model.latent), model.context_size)
    _predict_scales(mixture["Head_2"], indices)
    _predict_odds(post["Head_0"], indices)


def start_non_local(model: LiNonLocal, params: Params, sample: Sample) -> None:
    widths = model.transform_widths or (model.hidden,) * 3
    _require_width("the first of transform_widths" if model.transform_widths else "hidden", widths[0], 12)
    indices = _start_levels(model, params, sample, list(widths))
    mixture, post = params["mixture"], params["entropy_model"]["context"]
    for context in (mixture, post):
        _read_left(context["First_0"], schedule_of("inclined", model.latent), model.context_size)
    # The gate of the non-local branch has a head too, which comes first.
    _predict_scales(mixture[f"Head_{model.non_local_mixture:d}"], indices)
    _predict_odds(post[f"Head_{model.non_local:d}"], indices)


def start_bit_planes(model: LiBitPlanes, params: Params, sample: Sample) -> None:
    """Makes the first layer give how far neighbours lie above the value that the site's bit decides on.

    That is linear in the bits, but its weights span two decades, which training is slow to find.
    """
    layer = params["entropy_model"]["context"]["First_0"]["MaskedConv_0"]
    weights = _kernel(layer)
    taps = visible_taps(schedule_of(model.order, PLANES), model.kernel_size, strict=True)
    places = 2.0 ** -np.arange(PLANES)
    for plane, (block, guess) in itertools.product(
        range(PLANES), enumerate(_GUESSES[: model.context_blocks])
    ):
        # A bit that is not known counts as ½. Low planes are mostly noise, and keep a coarser unit.
        unit, kernel = 2 * max(places[plane], 1 / 32), np.zeros((len(taps), PLANES))
        for offset, weight in (guess | {(0, 0): -1.0}).items():
            if offset in taps:
                kernel[list(taps).index(offset)] = weight * taps[offset][plane] * places / unit
        weights[plane, :, :, block], layer["bias"][plane, block] = kernel, -kernel.sum() / 2


def _start_dense(model: LiCCN | LiTCAE, params: Params, sample: Sample) -> Indices:
    """Each depth-to-space of the synthesis leaves a quarter of the channels. The last must leave three."""
    _require_width("hidden", model.hidden, 12)
    return _start_levels(model, params, sample, [model.hidden // 2, model.hidden, 4 * model.hidden])


def _start_levels(model: LiCCN | LiTCAE, params: Params, sample: Sample, widths: list[int]) -> Indices:
    if not model.signed_codes:
        raise LicjaxError("this model's start needs signed codes; give --config.model.signed_codes=true")
    transform = BlockTransform.of(
        4 * sample.images - 2, 4 * sample.step, [*widths[:2], min(widths[2], model.latent)]
    )
    maps, indices = share_levels(transform.coefficients, model.latent)
    lay_prelu_transforms(params, transform, maps)
    params["quantiser"]["gaps"][...] = stored_gaps(
        np.diff(even_centres(), prepend=0)[None], model.centre_speed
    )
    return indices


def _require_width(name: str, width: int, least: int) -> None:
    if width < least:
        raise LicjaxError(
            f"{name} is {width}; give at least {least} to start as a transform, or --config.start=random"
        )


def _kernel(layer: Params) -> np.ndarray:
    return layer["fine_kernel" if "fine_kernel" in layer else "kernel"]


def _read_left(first: Params, schedule: Schedule, size: int) -> None:
    """Makes A(B) give the size and the value of the code to the left, which later layers can average."""
    layer, slopes = first["MaskedConv_0"], first["PReLU_0"]["slope"]
    left, own = list(visible_taps(schedule, size, strict=True)).index((0, -1)), np.arange(schedule.groups)
    kernel = _kernel(layer)
    kernel *= 0.3
    for block, slope in enumerate((-1, 1)[: slopes.shape[1]]):
        kernel[..., block] = 0
        kernel[own, left, own, block], slopes[:, block] = 1, slope


def _predict_odds(head: Params, indices: Indices) -> None:
    """Makes a softmax give how often each channel takes each level."""
    counts = (indices[..., None] == np.arange(CENTRES)).sum(axis=0)
    _kernel(head["MaskedConv_0"])[...] *= 0.1
    head["MaskedConv_0"]["bias"][...] = np.log((counts + 3) / counts.sum(axis=1, keepdims=True))


def _predict_scales(head: Params, indices: Indices) -> None:
    """Makes the last outputs of this head the scales of a mixture."""
    spread = np.sqrt(np.square(indices - REST).mean(axis=0))
    head["MaskedConv_0"]["bias"][:, -len(_SCALES) :] = (
        np.maximum(np.outer(spread, _SCALES), 0.2) - FIRST_SCALE
    )
