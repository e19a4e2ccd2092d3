"""Reads the bundle that a shipped name, a workdir, a path or a bucket's URL stands for."""

import contextlib
import dataclasses
import fnmatch
import functools
import logging
import os
from collections.abc import Iterator
from pathlib import Path

# A bundle names its class, so every built-in one must be defined before any is read.
import licjax.importing.models
import licjax.quickstart.shortcut
import licjax.shipped.v1.li_shortcuts  # noqa: F401
from licjax.buckets import Remote, is_bucket, with_urls
from licjax.codec.bundle import IN_WORKDIR, SUFFIX, Bundle, read_bundle_file
from licjax.codec.definitions import BUILT_IN, Classes
from licjax.data.marks import TRAINED_ON
from licjax.errors import LicjaxError, naming
from licjax.files import refuse_urls, write_atomically
from licjax.loading import path_errors
from licjax.loading.catalogue import DEFAULTS, REPLACED, SHIPPED, shipped_name, shipped_names, shipped_path

_log = logging.getLogger(__name__)

_KEPT = f"model-*{SUFFIX}"


def read_weights(source: str | os.PathLike[str]) -> Bundle:
    """Returns the bundle as it is stored. Its class need not be at hand."""
    path = locate(source)
    if bundle := named_bundle(path.stem) if path.parent == SHIPPED else read_bundle_file(path):
        return bundle
    raise LicjaxError(f"{path}: {path_errors.about_file(path)}")


def read_bundle(source: str | os.PathLike[str], classes: Classes = ()) -> Bundle:
    """Returns the bundle with its model, whose class is built in, among these, or imported."""
    bundle = dataclasses.replace(read_weights(source), classes=classes)
    with naming(bundle.path):
        _ = bundle.model
    return bundle


@functools.cache
def named_bundle(name: str) -> Bundle:
    if not (bundle := read_bundle_file(path := shipped_path(name))):
        raise LicjaxError(f"{path}: the file is damaged; install licjax again")
    return dataclasses.replace(bundle, definition=BUILT_IN)


def shipped_bundle(fingerprint: bytes) -> Bundle:
    """Returns the shipped model that wrote a file with this fingerprint."""
    if (name := shipped_name(fingerprint)) is None:
        raise LicjaxError(
            f"wrong model: the file was written with model {fingerprint.hex()}, which does not come with "
            "this licjax; pass the model that compressed it (--model), or upgrade licjax"
        )
    return named_bundle(name)


def predecessors(bundle: Bundle) -> Iterator[Bundle]:
    """Yields the earlier weights whose files a shipped bundle also opens."""
    if bundle.path and bundle.path.resolve().parent == SHIPPED.resolve():
        yield from map(named_bundle, REPLACED.get(bundle.path.stem, ()))


def keep_weights(bundle: Bundle) -> None:
    """Puts a copy of a workdir's weights beside them, since training will replace what their files need."""
    assert bundle.workdir
    name, url = f"model-{bundle.step}-{bundle.fingerprint.hex()}{SUFFIX}", with_urls(str(bundle.workdir))
    if not (bundle.workdir / name).exists():
        try:
            if is_bucket(url):
                Remote(url).write(name, bundle.to_bytes())
            write_atomically(bundle.workdir / name, bundle.to_bytes(), overwrite=True)
        except LicjaxError as error:
            cause = f"these weights must be kept for their files, but {error}"
            raise LicjaxError(f"{cause}, or compress with a bundle from licjax export") from None


def kept_weights(bundle: Bundle, fingerprint: bytes) -> Bundle | None:
    """Finds the earlier weights of a workdir that wrote a file."""
    if not bundle.workdir:
        return None
    if is_bucket(url := with_urls(str(bundle.workdir))):
        Remote(url).fetch(fnmatch.filter(Remote(url).names(), _KEPT), bundle.workdir)
    for path in sorted(bundle.workdir.glob(_KEPT), key=lambda path: fingerprint.hex() not in path.name):
        with contextlib.suppress(LicjaxError):
            if (kept := read_weights(path)).fingerprint == fingerprint:
                return dataclasses.replace(kept, classes=(type(bundle.model),))
    return None


def fingerprint_of(source: str | os.PathLike[str]) -> str | None:
    """Returns a bundle's fingerprint, or None if there is no such bundle."""
    with contextlib.suppress(LicjaxError):
        return read_weights(source).fingerprint.hex()
    return None


def means_shipped(source: str | os.PathLike[str]) -> bool:
    """Tells whether a name is a shipped model's. A paper's name yields to a workdir or bundle so named."""
    if not isinstance(source, str) or source not in shipped_names():
        return False
    return source in DEFAULTS or not (os.path.isfile(source) or os.path.exists(Path(source) / IN_WORKDIR))


def locate(source: str | os.PathLike[str]) -> Path:
    """Returns the path of the bundle's file. One in a bucket is fetched first."""
    if is_bucket(source):
        return _fetched(source)
    refuse_urls(source)
    path = Path(source)
    if means_shipped(source):
        if os.path.exists(path / IN_WORKDIR):
            _log.warning(f"{source} means the shipped model; for the workdir of that name, give ./{source}")
        return shipped_path(str(source))
    if source in shipped_names():
        _log.warning(
            f"{source} means the model in this folder; the shipped one is {shipped_path(str(source))}"
        )
    if os.path.isdir(path):
        if not (path / IN_WORKDIR).exists():
            raise LicjaxError(f"{path}: {path_errors.about_folder(path, IN_WORKDIR)}")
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
