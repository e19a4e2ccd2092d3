"""A folder of Orbax checkpoints, whose faults are one line each."""

import contextlib
import errno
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
from licjax.files import make_folder
from licjax.training.devices import as_on_leader, from_leader, is_leader
from licjax.training.step import State


class Checkpoints:
    """Of several hosts, all make each call, and only the leader touches the folder."""

    def __init__(self, folder: Path, keep: int | None = None) -> None:
        self._folder, self._keep, self._stack = folder, keep, contextlib.ExitStack()
        self.steps: list[int] = from_leader(self._open)

    def save(self, step: int, state: State) -> None:
        """In place of any of that step. Older ones go only once this one has been read back."""
        self.steps = from_leader(lambda: self._save(step, state))

    def restore(self, step: int, template: State, purpose: str) -> State:
        """`purpose` says what removing a damaged checkpoint would allow."""
        tree = _on_host(template)
        from_leader(lambda: tree.update(self._read(step, tree, purpose)))
        return State(**as_on_leader(tree))

    def mend(self, step: int) -> None:
        """Under a path with brackets, version 1 left a checkpoint in its process's own folder."""
        folder = self._folder / str(step) / "default"
        own, manifest = folder / "ocdbt.process_0", "manifest.ocdbt"
        if is_leader() and (own / manifest).exists() and not (folder / manifest).exists():
            shutil.copytree(own / "d", folder / "d", dirs_exist_ok=True)
            shutil.copy(own / manifest, folder)

    def close(self) -> None:
        self._stack.close()

    def _open(self) -> list[int]:
        alone = ocp.options.MultiprocessingOptions(active_processes={0} if jax.process_count() > 1 else None)
        options = ocp.CheckpointManagerOptions(
            cleanup_tmp_directories=True,
            enable_async_checkpointing=False,
            create=False,
            multiprocessing_options=alone,
        )
        self._manager = ocp.CheckpointManager(
            self._stack.enter_context(_plainly_named(self._folder)),
            options=options,
            item_handlers=ocp.StandardCheckpointHandler(multiprocessing_options=alone),
        )
        self._stack.callback(self._manager.close)
        return sorted(self._manager.all_steps())

    def _save(self, step: int, state: State) -> list[int]:
        tree = _on_host(state)
        try:
            with _without_tracebacks():
                if step in self.steps:
                    self._manager.delete(step)
                self._manager.save(step, args=ocp.args.StandardSave(tree), force=True)
        except (OSError, ValueError) as error:
            raise LicjaxError(
                f"{self._folder.parent}: the checkpoint cannot be written ({_cause(error)}); "
                "free some space and run the same command"
            ) from error
        try:
            self._read(step, tree, "")
        except LicjaxError:
            self._manager.delete(step)
            raise LicjaxError(
                f"{self._folder.parent}: the checkpoint of step {step} cannot be read back, so the earlier "
                "ones stay; check the disk and run the same command"
            ) from None
        for old in sorted(self._manager.all_steps())[: -self._keep] if self._keep else ():
            self._manager.delete(old)
        return sorted(self._manager.all_steps())

    def _read(self, step: int, like: dict[str, Any], purpose: str) -> dict[str, Any]:
        try:
            with _without_tracebacks():
                return dict(self._manager.restore(step, args=ocp.args.StandardRestore(like)))
        except Exception as error:  # Orbax and TensorStore share no narrower class.
            raise LicjaxError(
                f"{self._folder / str(step)}: the checkpoint cannot be read ({type(error).__name__}); "
                f"remove that folder {purpose}"
            ) from error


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

    def without(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    def unless_late(fault: Any) -> None:
        if str(fault.exc_value) != "Event loop is closed":
            hook(fault)

    hook, sys.unraisablehook = sys.unraisablehook, unless_late
    loggers = [logging.getLogger(name) for name in ("absl", "asyncio")]
    for logger in loggers:
        logger.addFilter(without)
    try:
        yield
        sys.unraisablehook = hook  # After a fault it stays, since other arrays' writes are still failing.
    finally:
        for logger in loggers:
            logger.removeFilter(without)


def _cause(error: Exception) -> str:
    """TensorStore wraps the system's error in a page of its own text."""
    named = [text for text in map(os.strerror, errno.errorcode) if text in str(error)]
    return max(named, key=len, default=str(error))


def _on_host(state: State) -> dict[str, Any]:
    """Host arrays restore on any number of devices. Under JAX 0.5.3, Orbax can save no others."""
    return jax.device_get(state._asdict())
