"""Writes and reads the Orbax checkpoints of a folder, and reports each fault in one line."""

import contextlib
import errno
import hashlib
import logging
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp

from licjax.errors import LicjaxError
from licjax.files import make_folder, read_bytes, write_atomically

Tree = dict[str, Any]
"""NumPy arrays, which restore on any number of devices. Under JAX 0.5.3, Orbax can save no others."""

_CHECKSUM = "sha256.txt"


def save(folder: Path, step: int, tree: Tree, keep: int | None = None) -> None:
    """Replaces any checkpoint of this step. Older ones go only once this one has been read back."""
    with _manager(folder) as manager:
        try:
            if step in manager.all_steps():
                manager.delete(step)
            manager.save(step, args=ocp.args.StandardSave(tree), force=True)
        except (OSError, ValueError) as error:
            raise LicjaxError(
                f"{folder.parent}: the checkpoint cannot be written ({_cause(error)}); "
                "free some space and run the same command"
            ) from error
        try:
            manager.restore(step, args=ocp.args.StandardRestore(tree))
        except Exception as error:  # Orbax and TensorStore share no narrower class.
            manager.delete(step)
            raise LicjaxError(
                f"{folder.parent}: the checkpoint of step {step} cannot be read back, so the earlier ones "
                "stay; check the disk and run the same command"
            ) from error
        write_atomically(folder / str(step) / _CHECKSUM, _digest(folder / str(step)), overwrite=True)
        for old in sorted(manager.all_steps())[:-keep] if keep else ():
            manager.delete(old)


def is_damaged(folder: Path, step: int) -> bool:
    """Compares a checkpoint's files with their checksum. Those of earlier releases have none."""
    stored = folder / str(step) / _CHECKSUM
    return stored.exists() and read_bytes(stored) != _digest(stored.parent)


def _digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(x.relative_to(folder).as_posix() for x in folder.rglob("[!.]*") if x.is_file()):
        if name != _CHECKSUM:
            digest.update(name.encode() + hashlib.sha256(read_bytes(folder / name)).digest())
    return digest.hexdigest().encode()


def restore(folder: Path, step: int, like: Tree, purpose: str) -> Tree:
    """Reads arrays of the shapes of `like`. `purpose` says what removing a damaged checkpoint would allow."""
    if is_damaged(folder, step):
        raise LicjaxError(f"{folder / str(step)}: its checksum does not match; remove that folder {purpose}")
    item, manifest = folder / str(step) / "default", "manifest.ocdbt"
    own = item / "ocdbt.process_0"
    if (own / manifest).exists() and not (item / manifest).exists():  # Version 1, under a path with brackets.
        shutil.copytree(own / "d", item / "d", dirs_exist_ok=True)
        shutil.copy(own / manifest, item)
    with _manager(folder) as manager:
        try:
            return dict(manager.restore(step, args=ocp.args.StandardRestore(like)))
        except Exception as error:
            raise LicjaxError(
                f"{item.parent}: the checkpoint cannot be read ({type(error).__name__}); "
                f"remove that folder {purpose}"
            ) from error


@contextlib.contextmanager
def _manager(folder: Path) -> Iterator[ocp.CheckpointManager]:
    """Of several hosts, the leader uses it alone."""
    alone = ocp.options.MultiprocessingOptions(active_processes={0} if jax.process_count() > 1 else None)
    options = ocp.CheckpointManagerOptions(
        cleanup_tmp_directories=True,
        enable_async_checkpointing=False,
        create=False,
        multiprocessing_options=alone,
    )
    handler = ocp.StandardCheckpointHandler(multiprocessing_options=alone)
    with (
        _plainly_named(folder) as path,
        _without_tracebacks(),
        ocp.CheckpointManager(path, options=options, item_handlers=handler) as manager,
    ):
        yield manager


@contextlib.contextmanager
def _plainly_named(folder: Path) -> Iterator[Path]:
    """Orbax takes its path for a pattern, and TensorStore refuses some names. A link gets round both."""
    make_folder(folder)
    name = folder.resolve().as_posix()
    if name.isprintable() and not re.search(r"[*?\[\\]|\.__lock/", name):
        yield folder.resolve()
        return
    with tempfile.TemporaryDirectory() as links:
        link = Path(links) / folder.name
        try:
            link.symlink_to(folder.resolve(), target_is_directory=True)
        except OSError as error:
            raise LicjaxError(
                f"{folder.parent}: here a checkpoint's path cannot hold brackets; give another --workdir"
            ) from error
        yield link


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Orbax raises a fault once, and also logs it for every array."""

    def is_mild(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    def unless_late(fault: Any) -> None:
        if str(fault.exc_value) != "Event loop is closed":
            hook(fault)

    hook, sys.unraisablehook = sys.unraisablehook, unless_late
    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, ("absl", "asyncio")):
            logger.addFilter(is_mild)
            stack.callback(logger.removeFilter, is_mild)
        yield
    sys.unraisablehook = hook  # After a fault it stays, since other arrays' writes are still failing.


def _cause(error: Exception) -> str:
    """TensorStore wraps the system's error in a page of its own text."""
    named = [text for text in map(os.strerror, errno.errorcode) if text in str(error)]
    return max(named, key=len, default=str(error))
