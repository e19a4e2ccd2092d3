"""Converts CompressAI's arrays to a model and its parameters."""

import re

import numpy as np
from flax import traverse_util

from licjax.codec.definitions import fits
from licjax.entropy.factorised import PARAMETER
from licjax.errors import LicjaxError
from licjax.importing.checkpoints import Tensors, foreign
from licjax.importing.models import CompressAI, CompressAICheng, CompressAIFactorised, Kind
from licjax.models.model import Model, Params

_CAUSAL_TAPS = 12
_PARTS = {
    "g_a": "analysis",
    "g_s": "synthesis",
    "h_a": "hyper_analysis",
    "h_s": "entropy_model/hyper_synthesis",
}


class _Converter:
    """Moves arrays from the state to the parameters, so that what is left over shows."""

    def __init__(self, state: Tensors) -> None:
        self.state, self.params = dict(state), Tensors()

    def linear(self, source: str, target: str) -> None:
        axes = (2, 3, 0, 1) if "Transposed" in target else (2, 3, 1, 0)
        kernel, bias = self.state.pop(f"{source}.weight").transpose(axes), self.state.pop(f"{source}.bias")
        if kernel.shape[:2] == (1, 1):
            kernel = kernel[0, 0]
        elif "Masked" in target:
            kernel, bias = kernel.reshape(1, 25, *kernel.shape[2:])[:, :_CAUSAL_TAPS], bias[None]
        elif re.search(r"(/\d|subpel_conv|upsample)/0$", target):  # PyTorch shuffles with the channel first.
            order = np.arange(len(bias)).reshape(-1, 4).T.ravel()
            kernel, bias = kernel[..., order], bias[order]
        self.params[f"{target}/kernel"], self.params[f"{target}/bias"] = kernel, bias

    def gdn(self, source: str, target: str) -> None:
        for name in ("beta", "gamma"):
            self.params[f"{target}/{name}"] = self.state.pop(f"{source}.{name}").T

    def density(self, target: str) -> np.ndarray:
        """Converts the factorised density to one of the latent less its medians, and returns those."""
        medians, prefix = self.state.pop("entropy_bottleneck.quantiles")[:, 0, 1], f"{target}/{PARAMETER}"
        for name in [name for name in self.state if re.fullmatch(r"entropy_bottleneck\.[a-z]+_\d", name)]:
            tensor = np.moveaxis(self.state.pop(name), 0, -1)
            self.params[f"{prefix}/{name.split('.')[1]}"] = tensor if "matrix" in name else tensor[:, 0]
        slopes = np.logaddexp(0, self.params[f"{prefix}/matrix_0"][:, 0])
        self.params[f"{prefix}/bias_0"] = self.params[f"{prefix}/bias_0"] + slopes * medians
        return medians

    def hyperprior(self, last_of_h_a: str) -> None:
        """Converts the density of z, so that h_a takes the medians off and h_s adds them back."""
        medians, bias = self.density("entropy_model/hyperprior"), f"hyper_analysis/{last_of_h_a}/bias"
        self.params[bias] = self.params[bias] - medians
        self.params["entropy_model/medians"] = medians.reshape(1, 1, 1, -1)

    def context(self) -> None:
        self.linear("context_prediction", "entropy_model/context/joint/MaskedConv_0")
        for layer in range(3):
            self.linear(f"entropy_parameters.{2 * layer}", f"entropy_model/context/joint/Dense_{layer}")


def convert(state: Tensors) -> tuple[Model, Params]:
    converter = _Converter(state)
    try:
        model = _cheng(converter) if "g_a.0.conv1.weight" in state else _balle_or_minnen(converter)
    except KeyError as error:
        raise foreign(f"it has no {error.args[0]}") from None
    except (ValueError, IndexError):
        raise foreign("its shapes differ") from None
    if converter.state:
        raise foreign(f"it also has {min(converter.state)}")
    params = traverse_util.unflatten_dict(converter.params, sep="/")
    if not fits(model, params):
        raise foreign("its shapes differ")
    if not all(np.isfinite(tensor).all() for tensor in converter.params.values()):
        raise LicjaxError("its weights are not finite, so its training diverged; give an earlier checkpoint")
    return model, params


def _balle_or_minnen(converter: _Converter) -> Model:
    state = converter.state
    hidden, latent = len(state["g_a.0.weight"]), len(state["g_a.6.weight"])
    for source, name in (("g_a", "Conv"), ("g_s", "TransposedConv")):
        for layer in range(4):
            converter.linear(f"{source}.{2 * layer}", f"{_PARTS[source]}/{name}_{layer}")
        for layer in range(3):
            converter.gdn(f"{source}.{2 * layer + 1}", f"{_PARTS[source]}/GDN_{layer}")
    if not any(name.startswith(("h_a.", "h_s.")) for name in state):
        converter.params["medians"] = converter.density("entropy_model/prior").reshape(1, 1, 1, -1)
        return CompressAIFactorised(hidden=hidden, latent=latent)

    kind: Kind = "mbt2018-mean" if len(state["h_s.4.weight"]) == 2 * latent else "bmshj2018-hyperprior"
    for layer, name in enumerate(("TransposedConv_0", "TransposedConv_1", "Conv_0")):
        converter.linear(f"h_a.{2 * layer}", f"hyper_analysis/Conv_{layer}")
        converter.linear(f"h_s.{2 * layer}", f"{_PARTS['h_s']}/{name}")
    converter.hyperprior("Conv_2")
    if "context_prediction.weight" in state:
        kind = "mbt2018"
        converter.context()
    return CompressAI(kind=kind, hidden=hidden, latent=latent)


def _cheng(converter: _Converter) -> Model:
    names = list(converter.state)
    hidden, attention = len(converter.state["g_a.0.conv1.weight"]), any(".conv_a." in name for name in names)
    for source, _, leaf in (name.rpartition(".") for name in names):
        part, *path = source.split(".")
        if part in _PARTS and path and leaf in ("weight", "gamma"):
            inner = ("_" if path[1:2] in (["conv_a"], ["conv_b"]) else "/").join(path[1:])
            target = "/".join(filter(None, (_PARTS[part], path[0], inner)))
            (converter.linear if leaf == "weight" else converter.gdn)(source, target)
    converter.hyperprior("8")
    converter.context()
    return CompressAICheng(kind="cheng2020-attn" if attention else "cheng2020-anchor", hidden=hidden)
