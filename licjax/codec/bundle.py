"""Model bundles: one safetensors file that holds the weights, with their description as JSON metadata."""

import dataclasses
import functools
import hashlib
import json
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from licjax.codec.container import FINGERPRINT_BYTES
from licjax.errors import LicjaxError, naming
from licjax.files import open_for_reading
from licjax.models.model import ARCHITECTURES, Model, Params
from licjax.records import field_types, to_json

VERSION = 1
SUFFIX = ".safetensors"
IN_WORKDIR = "model" + SUFFIX
"""Training keeps a bundle of its latest checkpoint under this name."""
SHIPPED = Path(__file__).parent.parent / "weights"
DEFAULT_MODEL, LOSSLESS_MODEL = _DEFAULTS = "photo", "lossless"

_METADATA_KEY = "licjax"
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Bundle:
    architecture: dict[str, Any]
    """The model's class name and settings, as stored. Settings added later take their defaults."""
    tensors: dict[str, np.ndarray]
    training: dict[str, Any]
    """How the weights were made. Coding does not depend on it."""

    @classmethod
    def of(cls, model: Model, params: Params, training: dict[str, Any] | None = None) -> "Bundle":
        tensors = traverse_util.flatten_dict(params, sep="/")
        return cls(
            {"class": type(model).__name__, "settings": to_json(model)},
            {name: np.asarray(tensor, order="C") for name, tensor in tensors.items()},
            training or {},
        )

    @functools.cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(json.dumps(self.architecture, sort_keys=True).encode())
        for name, tensor in sorted(self.tensors.items()):
            digest.update(json.dumps([name, tensor.dtype.name, tensor.shape]).encode())
            digest.update(tensor.tobytes())
        return digest.hexdigest()

    @property
    def fingerprint(self) -> bytes:
        return bytes.fromhex(self.digest)[:FINGERPRINT_BYTES]

    @functools.cached_property
    def model(self) -> Model:
        name, settings = self.architecture["class"], self.architecture["settings"]
        if name not in ARCHITECTURES:
            raise LicjaxError(
                f"the architecture {name} is unknown; upgrade licjax, or import its module first"
            )
        if unknown := settings.keys() - field_types(ARCHITECTURES[name]).keys():
            raise LicjaxError(f"{name} has no setting {min(unknown)} in this version; upgrade licjax")
        return ARCHITECTURES[name](**{key: _hashable(value) for key, value in settings.items()})

    @property
    def planned_steps(self) -> int:
        """Of its training, which may not have got that far."""
        return sum(stage["steps"] for stage in self.training.get("config", {}).get("stages", ()))

    def params(self) -> Params:
        """Float32 parameters, whatever precision they are stored in."""
        tensors = {name: tensor.astype(np.float32, copy=False) for name, tensor in self.tensors.items()}
        return traverse_util.unflatten_dict(tensors, sep="/")

    def to_bytes(self) -> bytes:
        description = {
            "version": VERSION,
            "architecture": self.architecture,
            "training": self.training,
            "sha256": self.digest,
        }
        return safetensors.numpy.save(self.tensors, {_METADATA_KEY: json.dumps(description)})


def shipped_names() -> list[str]:
    """The two that most files need come first."""
    names = (path.stem for path in SHIPPED.glob("*" + SUFFIX))
    return sorted(names, key=lambda name: (name not in _DEFAULTS, name))


def means_shipped(source: str | os.PathLike[str]) -> bool:
    """A paper's name yields to a workdir or bundle of that name, as people name their own runs so."""
    if not isinstance(source, str) or source not in shipped_names():
        return False
    return source in _DEFAULTS or not (os.path.isfile(source) or os.path.exists(Path(source) / IN_WORKDIR))


def locate(source: str | os.PathLike[str]) -> Path:
    """The bundle that a shipped name, a training workdir or a path stands for."""
    path = Path(source)
    if means_shipped(source):
        if os.path.exists(path / IN_WORKDIR):
            _log.warning(f"{source} means the shipped model; for the workdir of that name, give ./{source}")
        return SHIPPED / f"{source}{SUFFIX}"
    if source in shipped_names():
        _log.warning(f"{source} means the model in this folder; the shipped one is {SHIPPED / path}{SUFFIX}")
    if os.path.isdir(path):
        if not (path / IN_WORKDIR).exists():
            raise LicjaxError(
                f"{path}: this folder has no {IN_WORKDIR}; give a workdir with a saved checkpoint"
            )
        return path / IN_WORKDIR
    if not os.path.exists(path):
        shipped = "".join(f", or {name}" for name in shipped_names())
        raise LicjaxError(
            f"{path}: there is no such model; give a training workdir, a {SUFFIX} bundle{shipped}"
        )
    return path


def is_safetensors(path: Path) -> bool:
    with open_for_reading(path) as file:
        return file.read(9)[8:] == b"{"  # Its JSON header begins there.


def read_bundle(source: str | os.PathLike[str]) -> Bundle:
    path = locate(source)
    foreign = f"{path}: this is not a licjax model, or it is truncated; make one with licjax export"
    try:
        with open_for_reading(path), safetensors.safe_open(path, "numpy") as file:
            description = json.loads(file.metadata()[_METADATA_KEY])
            if description["version"] > VERSION:
                raise LicjaxError(
                    f"{path}: bundle version {description['version']} is too new; upgrade licjax"
                )
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        bundle = Bundle(description["architecture"], tensors, dict(description["training"]))
        if bundle.digest != description["sha256"]:
            raise LicjaxError(f"{path}: the model is damaged: its checksum does not match; copy it again")
        with naming(path):
            _ = bundle.model
    except LicjaxError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError, AttributeError):
        raise LicjaxError(foreign) from None
    return bundle


def read_for_compressing(source: str | os.PathLike[str]) -> Bundle:
    path = locate(source)
    bundle = read_bundle(path)
    if path.name == IN_WORKDIR and (step := bundle.training.get("step", 0)) < bundle.planned_steps:
        _log.warning(
            f"{source}: it is at step {step} of {bundle.planned_steps}, and further training replaces the "
            "weights that its files need; keep them with licjax export"
        )
    return bundle


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
