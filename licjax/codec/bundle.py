"""Model bundles: one safetensors file that holds the weights, with their description as JSON metadata."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from licjax.buckets import Remote, is_bucket
from licjax.codec import mistaken
from licjax.codec.container import FINGERPRINT_BYTES
from licjax.codec.definitions import BUILT_IN, Classes, describe, find_model, with_settings
from licjax.errors import LicjaxError, naming
from licjax.files import open_for_reading, refuse_urls
from licjax.images.marks import TRAINED_ON
from licjax.models.model import Model, Params, is_built_in
from licjax.records import to_json

VERSION = 2
"""That of a user's own model, which a reader of version 1 could take for a built-in. Others stay at 1."""
SUFFIX = ".safetensors"
IN_WORKDIR = "model" + SUFFIX
"""Training keeps a bundle of its latest checkpoint under this name."""
SHIPPED = Path(__file__).parent.parent / "weights"
DEFAULT_MODEL, LOSSLESS_MODEL = _DEFAULTS = "photo", "lossless"
_REPLACED = {DEFAULT_MODEL: ("photo1",), LOSSLESS_MODEL: ("lossless1",), "lee_context": ("lee_context1",)}
"""The weights that these names stood for in earlier releases."""

_METADATA_KEY = "licjax"
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Bundle:
    architecture: dict[str, Any]
    """The model's class name and settings, as stored. Settings added later take their defaults."""
    tensors: dict[str, np.ndarray]
    training: dict[str, Any]
    """How the weights were made. Coding does not depend on it."""
    definition: dict[str, Any] | None = None
    """How to know the model's class. Bundles of the first release have none."""
    classes: Classes = ()
    """Those that the user has named for it."""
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
        return VERSION if "own" in self.architecture else 1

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
        if "own" in self.architecture and not self.definition:  # It was made here, and not read.
            return with_settings(self.classes[0], self.architecture["settings"])
        return find_model(self.architecture, self.definition, self.classes, self.params)

    def may_be_of(self, kind: type[Model]) -> bool:
        """Whether nothing that it stores speaks against this class of its name."""
        if self.definition in (None, BUILT_IN):
            return self.definition is None or is_built_in(kind)
        with contextlib.suppress(LicjaxError):
            return not is_built_in(kind) and isinstance(
                dataclasses.replace(self, classes=(kind,)).model, kind
            )
        return False

    @property
    def workdir(self) -> Path | None:
        return self.path.parent if self.path and self.path.name == IN_WORKDIR else None

    @property
    def step(self) -> int | None:
        return self.training.get("step")

    @property
    def unfinished(self) -> str | None:
        """How far its training has got, if not to the end."""
        return (
            f"at step {self.step} of {self.planned_steps}" if (self.step or 0) < self.planned_steps else None
        )

    @property
    def planned_steps(self) -> int:
        """Of its training, which may not have got that far."""
        return sum(stage["steps"] for stage in self.training.get("config", {}).get("stages", ()))

    def params(self) -> Params:
        """Float32 parameters, whatever precision they are stored in."""
        tensors = {name: tensor.astype(np.float32, copy=False) for name, tensor in self.tensors.items()}
        return traverse_util.unflatten_dict(tensors, sep="/")

    def in_float16(self) -> "Bundle":
        """Half the size. It is another model, which opens none of this one's files."""
        if any(np.abs(tensor).max(initial=0) > np.finfo(np.float16).max for tensor in self.tensors.values()):
            raise LicjaxError("its weights are too large for float16; keep them as they are")
        halves = {name: tensor.astype(np.float16) for name, tensor in self.tensors.items()}
        own = "own" in self.architecture  # Its class is known by what the weights compute.
        return dataclasses.replace(
            self, tensors=halves, definition=None if own else self.definition, classes=(type(self.model),)
        )

    def to_bytes(self) -> bytes:
        undescribed = "own" in self.architecture and not self.definition
        description = {
            "version": self.version,
            "definition": describe(self.model, self.params()) if undescribed else self.definition,
            "architecture": self.architecture,
            "training": self.training,
            "sha256": self.digest,
        }
        return safetensors.numpy.save(self.tensors, {_METADATA_KEY: json.dumps(description)})


def shipped_names() -> list[str]:
    """The two that most files need come first."""
    names = (path.stem for path in SHIPPED.glob("*" + SUFFIX))
    return sorted(names, key=lambda name: (name not in _DEFAULTS, name))


@functools.cache
def stated_fingerprint(name: str) -> bytes:
    """That of a shipped model, from its header alone, so that finding one does not load them all."""
    with safetensors.safe_open(SHIPPED / (name + SUFFIX), "numpy") as file:
        return bytes.fromhex(json.loads(file.metadata()[_METADATA_KEY])["sha256"])[:FINGERPRINT_BYTES]


def means_shipped(source: str | os.PathLike[str]) -> bool:
    """A paper's name yields to a workdir or bundle of that name, as people name their own runs so."""
    if not isinstance(source, str) or source not in shipped_names():
        return False
    return source in _DEFAULTS or not (os.path.isfile(source) or os.path.exists(Path(source) / IN_WORKDIR))


def locate(source: str | os.PathLike[str]) -> Path:
    """The bundle that a shipped name, a training workdir, a path or a bucket's URL stands for."""
    if is_bucket(source):
        return _fetched(source)
    refuse_urls(source)
    path = Path(source)
    if means_shipped(source):
        if os.path.exists(path / IN_WORKDIR):
            _log.warning(f"{source} means the shipped model; for the workdir of that name, give ./{source}")
        return SHIPPED / f"{source}{SUFFIX}"
    if source in shipped_names():
        _log.warning(f"{source} means the model in this folder; the shipped one is {SHIPPED / path}{SUFFIX}")
    if os.path.isdir(path):
        if not (path / IN_WORKDIR).exists():
            raise LicjaxError(f"{path}: {mistaken.about_folder(path, IN_WORKDIR)}")
        return path / IN_WORKDIR
    if not os.path.exists(path):
        raise LicjaxError(
            f"{path}: there is no such model; give a training workdir, a {SUFFIX} bundle, or one of "
            + ", ".join(shipped_names())
        )
    return path


def _fetched(url: str) -> Path:
    is_file = url.endswith(SUFFIX) and url.count("/") > 2
    place, name = url.rsplit("/", 1) if is_file else (url, IN_WORKDIR)
    remote = Remote(place)
    folder = remote.local("models")
    remote.fetch([name, TRAINED_ON], folder)
    if not (folder / name).exists():
        raise LicjaxError(f"{url}: there is no model there; give a training workdir or a {SUFFIX} bundle")
    return folder / name


def is_safetensors(path: Path) -> bool:
    with open_for_reading(path) as file:
        return file.read(9)[8:] == b"{"  # Its JSON header begins there.


def read_weights(source: str | os.PathLike[str]) -> Bundle:
    """The bundle as it is stored. Its class need not be at hand."""
    path = locate(source)
    try:
        with open_for_reading(path), safetensors.safe_open(path, "numpy") as file:
            description = json.loads(file.metadata()[_METADATA_KEY])
            if description["version"] > VERSION:
                raise LicjaxError(
                    f"{path}: bundle version {description['version']} is too new; upgrade licjax"
                )
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        architecture = description["architecture"]
        definition = BUILT_IN if path.parent == SHIPPED else description.get("definition")
        bundle = Bundle(
            architecture, tensors, dict(description["training"]), definition and dict(definition), path=path
        )
        complete = isinstance(architecture["class"], str) and isinstance(architecture["settings"], dict)
        if (
            bundle.digest != description["sha256"]
            or not complete
            or _is_probed(bundle) != (bundle.version > 1)
        ):
            raise LicjaxError(f"{path}: the model is damaged: its checksum does not match; copy it again")
    except LicjaxError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError, AttributeError):
        raise LicjaxError(f"{path}: {mistaken.about_file(path)}") from None
    return bundle


def read_bundle(source: str | os.PathLike[str], classes: Classes = ()) -> Bundle:
    """With its model, of a built-in class, one of these, or one that has been imported."""
    bundle = dataclasses.replace(read_weights(source), classes=classes)
    with naming(bundle.path):
        _ = bundle.model
    return bundle


def predecessors(bundle: Bundle) -> Iterator[Bundle]:
    """The released weights that a shipped bundle has replaced."""
    if bundle.path and bundle.path.resolve().parent == SHIPPED.resolve():
        yield from (read_bundle(SHIPPED / (name + SUFFIX)) for name in _REPLACED.get(bundle.path.stem, ()))


def read_for_compressing(source: str | os.PathLike[str], classes: Classes = ()) -> Bundle:
    bundle = read_bundle(source, classes)
    if bundle.workdir and bundle.unfinished:
        _log.warning(
            f"{source}: it is {bundle.unfinished}, and further training replaces the weights that its files "
            "need; keep them with licjax export"
        )
    return bundle


def fingerprint_of(source: str | os.PathLike[str]) -> str | None:
    """None if there is no such bundle."""
    with contextlib.suppress(LicjaxError):
        return read_weights(source).fingerprint.hex()
    return None


def _is_probed(bundle: Bundle) -> bool:
    return bundle.definition not in (None, BUILT_IN) and bool(
        bundle.definition and bundle.definition["probe"]
    )
