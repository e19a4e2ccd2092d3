"""From a checkpoint of CompressAI to a bundle."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from licjax.codec.bundle import Bundle, is_safetensors
from licjax.entropy.factorised import PARAMETER
from licjax.errors import LicjaxError, naming
from licjax.files import open_for_reading
from licjax.models.compressai import CompressAI, Kind
from licjax.models.model import initial_params

Tensors = dict[str, np.ndarray]

# What CompressAI derives from the weights, and the constants of its layers.
_DERIVED = re.compile(
    r"gaussian_conditional\.|_reparam\.|lower_bound|\.mask$|\._(offset|quantized_cdf|cdf_length)$|\.target$"
)
_RENAMED = (
    (r"^((module|_orig_mod)\.)+", ""),
    (r"\._?matri(?:ces\.|x)(\d)$", r".matrix_\1"),
    (r"\._?bias(?:es\.)?(\d)$", r".bias_\1"),
    (r"\._?factor(?:s\.)?(\d)$", r".factor_\1"),
)
_DENSITY = f"entropy_model/hyperprior/{PARAMETER}"
_CAUSAL_TAPS = 12


def import_checkpoint(path: Path) -> Bundle:
    with naming(path):
        state = _unwrapped(_load(path))
        try:
            return _convert(state)
        except LicjaxError:
            raise
        except (KeyError, ValueError, IndexError) as error:
            raise _foreign(
                f"it has no {error.args[0]}" if isinstance(error, KeyError) else "its shapes differ"
            ) from None


def _load(path: Path) -> Any:
    """Weights only: nothing in the file is run."""
    if is_safetensors(path):
        try:
            return safetensors.numpy.load_file(path)
        except (safetensors.SafetensorError, TypeError) as error:
            raise LicjaxError(f"the file cannot be read ({error}); copy it again") from None
    with open_for_reading(path) as file:
        try:
            import torch
        except ImportError:
            raise LicjaxError(
                "reading it needs PyTorch; install licjax[torch], or save the state_dict as .safetensors"
            ) from None
        if tuple(map(int, re.findall(r"\d+", torch.__version__)[:2])) < (2, 6):
            raise LicjaxError("before 2.6, PyTorch can run a file's code even for weights only; upgrade it")
        try:
            with warnings.catch_warnings(action="ignore"):
                return torch.load(file, map_location="cpu", weights_only=True)
        except Exception:  # PyTorch raises many kinds, with advice to run the file's code.
            raise LicjaxError(
                "it is damaged, or holds more than weights, and licjax runs no pickled code; "
                "give a file saved by torch.save(model.state_dict(), ...)"
            ) from None


def _unwrapped(stored: Any) -> Tensors:
    for key in ("state_dict", "model_state_dict", "model", "network"):
        if isinstance(stored, Mapping) and isinstance(stored.get(key), Mapping):
            stored = stored[key]
    if not isinstance(stored, Mapping):
        raise _foreign("it holds no state_dict")
    state = {}
    for name, tensor in stored.items():
        if hasattr(tensor, "shape") and not _DERIVED.search(name := str(name)):
            for old, new in _RENAMED:
                name = re.sub(old, new, name)
            state[name] = np.asarray(
                tensor.detach().float() if hasattr(tensor, "detach") else tensor, np.float32
            )
    return state


def _convert(state: Tensors) -> Bundle:
    """It consumes the state."""
    hidden, latent = len(state["g_a.0.weight"]), len(state["g_a.6.weight"])
    kind: Kind = "mbt2018-mean" if len(state["h_s.4.weight"]) == 2 * latent else "bmshj2018-hyperprior"
    kind = "mbt2018" if "context_prediction.weight" in state else kind
    params: Tensors = {}

    def linear(source: str, target: str) -> None:
        axes = (2, 3, 0, 1) if "Transposed" in target else (2, 3, 1, 0)
        kernel, bias = state.pop(f"{source}.weight").transpose(axes), state.pop(f"{source}.bias")
        if "Dense" in target:
            kernel = kernel.reshape(-1, len(bias))
        elif "Masked" in target:
            kernel, bias = kernel.reshape(1, 25, *kernel.shape[2:])[:, :_CAUSAL_TAPS], bias[None]
        params[f"{target}/kernel"], params[f"{target}/bias"] = kernel, bias

    for source, target in (("g_a", "analysis/Conv"), ("g_s", "synthesis/TransposedConv")):
        for layer in range(4):
            linear(f"{source}.{2 * layer}", f"{target}_{layer}")
        for layer, name in ((layer, name) for layer in range(3) for name in ("beta", "gamma")):
            params[f"{target.split('/')[0]}/GDN_{layer}/{name}"] = state.pop(
                f"{source}.{2 * layer + 1}.{name}"
            ).T
    for layer, name in enumerate(("TransposedConv_0", "TransposedConv_1", "Conv_0")):
        linear(f"h_a.{2 * layer}", f"hyper_analysis/Conv_{layer}")
        linear(f"h_s.{2 * layer}", f"entropy_model/hyper_synthesis/{name}")
        if kind == "mbt2018":
            linear(f"entropy_parameters.{2 * layer}", f"entropy_model/context/joint/Dense_{layer}")
    if kind == "mbt2018":
        linear("context_prediction", "entropy_model/context/joint/MaskedConv_0")
    _convert_density(state, params)

    model = CompressAI(kind=kind, hidden=hidden, latent=latent)
    expected = traverse_util.flatten_dict(jax.eval_shape(lambda: initial_params(model)), sep="/")
    if state:
        raise _foreign(f"it also has {min(state)}")
    if {name: x.shape for name, x in params.items()} != {name: x.shape for name, x in expected.items()}:
        raise _foreign("its shapes differ")
    if not all(np.isfinite(tensor).all() for tensor in params.values()):
        raise LicjaxError(
            "its weights are not finite, so its training has diverged; give an earlier checkpoint"
        )
    return Bundle.of(model, traverse_util.unflatten_dict(params, sep="/"))


def _convert_density(state: Tensors, params: Tensors) -> None:
    """The latent becomes z less its medians, which h_s adds back."""
    medians = state.pop("entropy_bottleneck.quantiles")[:, 0, 1]
    for name in [name for name in state if re.fullmatch(r"entropy_bottleneck\.[a-z]+_\d", name)]:
        tensor = np.moveaxis(state.pop(name), 0, -1)
        params[f"{_DENSITY}/{name.split('.')[1]}"] = tensor if "matrix" in name else tensor[:, 0]
    slopes = np.logaddexp(0, params[f"{_DENSITY}/matrix_0"][:, 0])
    params[f"{_DENSITY}/bias_0"] = params[f"{_DENSITY}/bias_0"] + slopes * medians
    params["hyper_analysis/Conv_2/bias"] = params["hyper_analysis/Conv_2/bias"] - medians
    params["entropy_model/medians"] = medians.reshape(1, 1, 1, -1)


def _foreign(cause: str) -> LicjaxError:
    return LicjaxError(
        f"this is not a model that licjax imports ({cause}); "
        "give a checkpoint of bmshj2018-hyperprior, mbt2018-mean or mbt2018"
    )
