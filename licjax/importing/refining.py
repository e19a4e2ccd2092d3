"""Finer steps for an entropy model whose hidden values are small.

An integer layer reads steps of 1/128 up to ±255. A ReLU, leaky or not, passes a positive factor through, so
a layer can be made louder and the next one quieter without changing what the floats compute.
"""

import itertools
import math

from flax import traverse_util

from licjax.models.model import Params

_PEAK = 32  # Other pictures may give eight times as much before a value is cut off.
_JOINT = "context/joint"


def refined(params: Params, peaks: Params) -> Params:
    """`peaks` has the largest output of each linear layer on some photos."""
    flat = {
        name: x.copy() for name, x in traverse_util.flatten_dict(params["entropy_model"], sep="/").items()
    }
    found = traverse_util.flatten_dict(peaks["entropy_model"], sep="/")
    peak_of = {name.removesuffix("/__call__"): max(values) for name, values in found.items()}
    hyper = sorted((name for name in peak_of if name.startswith("hyper_")), key=lambda x: ("/Conv_" in x, x))
    joint = sorted(name for name in peak_of if name.startswith(f"{_JOINT}/Dense"))
    chain = hyper + joint
    links = [(first, second, 0) for first, second in itertools.pairwise(chain)]
    if joint:  # The first of those reads h_s's outputs, and then the context's.
        links.append((f"{_JOINT}/MaskedConv_0", joint[0], flat[f"{hyper[-1]}/bias"].size))
    for first, second, offset in links:
        gain = 2.0 ** min(max(math.floor(math.log2(_PEAK / max(peak_of[first], 1e-6))), 0), 10)
        flat[f"{first}/kernel"] *= gain
        flat[f"{first}/bias"] *= gain
        flat[f"{second}/kernel"][..., offset : offset + flat[f"{first}/bias"].size, :] /= gain
    return params | {"entropy_model": traverse_util.unflatten_dict(flat, sep="/")}
