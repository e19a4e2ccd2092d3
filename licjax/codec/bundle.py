"""Model bundles: one safetensors file that holds the weights, with their description as JSON metadata."""

import contextlib
import dataclasses
import functools
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from licjax.codec.container import BUNDLE_KEY, BUNDLE_SUFFIX, FINGERPRINT_BYTES
from licjax.codec.definitions import BUILT_IN, Classes, describe, find_model, with_settings
from licjax.errors import LicjaxError
from licjax.files import open_for_reading
from licjax.models.model import Model, Params, is_built_in
from licjax.records import to_json

VERSION = 2
"""Bundles of a user's own model have it, as a reader of version 1 could mistake them. The others have 1."""
SUFFIX = BUNDLE_SUFFIX
IN_WORKDIR = "model" + SUFFIX
"""Training keeps a bundle of its latest checkpoint under this name."""


@dataclasses.dataclass(frozen=True)
class Bundle:
    """A model's weights, with its class name, its settings and the record of its training."""

    architecture: dict[str, Any]
    """The model's class name and settings, as stored. Settings added later take their defaults."""
    tensors: dict[str, np.ndarray]
    training: dict[str, Any]
    """How the weights were made. Coding does not depend on it."""
    definition: dict[str, Any] | None = None
    """How to know the model's class. A bundle of version 1 may have none."""
    classes: Classes = ()
    """The classes that the user has named as candidates for its model."""
    path: Path | None = None
    """Where it was read from."""

    @classmethod
    def of(cls, model: Model, params: Params, training: dict[str, Any] | None = None) -> "Bundle":
        own, tensors = not is_built_in(type(model)), traverse_util.flatten_dict(params, sep="/")
        return cls(
            {"class": type(model).__name__, "settings": to_json(model)} | ({"own": True} if own else {}),
            {name: np.asarray(tensor, order="C") for name, tensor in tensors.items()},
            training or {},
            None if own else BUILT_IN,
            (type(model),),
        )

    @property
    def version(self) -> int:
        return VERSION if self._is_own else 1

    @property
    def _is_own(self) -> bool:
        return "own" in self.architecture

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
        if self._is_own and not self.definition:  # It was made here, and not read.
            return with_settings(self.classes[0], self.architecture["settings"])
        return find_model(self.architecture, self.definition, self.classes, self.params)

    def may_be_of(self, kind: type[Model]) -> bool:
        """Tells whether these weights could belong to this class, which has the stored name."""
        if self.definition in (None, BUILT_IN):
            return self.definition is None or is_built_in(kind)
        with contextlib.suppress(LicjaxError):
            if not is_built_in(kind):
                return isinstance(dataclasses.replace(self, classes=(kind,)).model, kind)
        return False

    @property
    def workdir(self) -> Path | None:
        return self.path.parent if self.path and self.path.name == IN_WORKDIR else None

    @property
    def step(self) -> int | None:
        return self.training.get("step")

    @property
    def unfinished(self) -> str | None:
        """Says how far its training has got, or is None if that has ended."""
        planned = self.planned_steps
        return f"at step {self.step} of {planned}" if (self.step or 0) < planned else None

    @property
    def planned_steps(self) -> int:
        """The steps of its whole recipe, which training may not have finished."""
        return sum(stage["steps"] for stage in self.training.get("config", {}).get("stages", ()))

    def params(self) -> Params:
        """Returns float32 parameters, whatever precision they are stored in."""
        tensors = {name: tensor.astype(np.float32, copy=False) for name, tensor in self.tensors.items()}
        return traverse_util.unflatten_dict(tensors, sep="/")

    def in_float16(self) -> "Bundle":
        """Returns a bundle of half the size. It is another model, which opens none of this one's files."""
        if any(np.abs(tensor).max(initial=0) > np.finfo(np.float16).max for tensor in self.tensors.values()):
            raise LicjaxError("its weights are too large for float16; keep them as they are")
        halves = {name: tensor.astype(np.float16) for name, tensor in self.tensors.items()}
        definition = None if self._is_own else self.definition  # A probe is of the weights too.
        return dataclasses.replace(self, tensors=halves, definition=definition, classes=(type(self.model),))

    def to_bytes(self) -> bytes:
        undescribed = self._is_own and not self.definition
        description = {
            "version": self.version,
            "definition": describe(self.model, self.params()) if undescribed else self.definition,
            "architecture": self.architecture,
            "training": self.training,
            "sha256": self.digest,
        }
        return safetensors.numpy.save(self.tensors, {BUNDLE_KEY: json.dumps(description)})


def read_bundle_file(path: Path) -> Bundle | None:
    """Reads a bundle as it is stored, without its class. Returns None if the file is no bundle."""
    try:
        with open_for_reading(path), safetensors.safe_open(path, "numpy") as file:
            description = json.loads(file.metadata()[BUNDLE_KEY])
            if (version := description["version"]) > VERSION:
                raise LicjaxError(f"{path}: bundle version {version} is too new; upgrade licjax")
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        architecture, definition = description["architecture"], description.get("definition")
        training, definition = dict(description["training"]), definition and dict(definition)
        bundle = Bundle(architecture, tensors, training, definition, path=path)
        complete = isinstance(architecture["class"], str) and isinstance(architecture["settings"], dict)
        probed = bool(definition and definition != BUILT_IN and definition["probe"])
        if bundle.digest != description["sha256"] or not complete or probed != (bundle.version > 1):
            raise LicjaxError(f"{path}: the model is damaged: its checksum does not match; copy it again")
    except LicjaxError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError, AttributeError):
        return None
    return bundle
