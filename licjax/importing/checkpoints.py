"""Reads a checkpoint of CompressAI, as arrays under the names of its latest release."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from licjax.errors import LicjaxError
from licjax.files import is_safetensors, open_for_reading

KINDS = (
    "bmshj2018-factorized",
    "bmshj2018-hyperprior",
    "mbt2018-mean",
    "mbt2018",
    "cheng2020-anchor",
    "cheng2020-attn",
)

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


def read_state(path: Path) -> Tensors:
    stored = _load(path)
    for key in ("state_dict", "model_state_dict", "model", "network"):
        if isinstance(stored, Mapping) and isinstance(stored.get(key), Mapping):
            stored = stored[key]
    if not isinstance(stored, Mapping):
        raise foreign("it holds no state_dict")
    state = {}
    for name, tensor in stored.items():
        if hasattr(tensor, "shape") and not _DERIVED.search(name := str(name)):
            for old, new in _RENAMED:
                name = re.sub(old, new, name)
            plain = tensor.detach().float() if hasattr(tensor, "detach") else tensor
            state[name] = np.asarray(plain, np.float32)
    return state


def foreign(cause: str) -> LicjaxError:
    return LicjaxError(
        f"this is not a model that licjax imports ({cause}); give a checkpoint of {', '.join(KINDS)}"
    )


def _load(path: Path) -> Any:
    """Loads the weights only, so that nothing in the file is run."""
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
