"""What a run keeps on disk: its record, Orbax checkpoints, and a bundle of the latest weights."""

import json
import logging
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp

from licjax import records
from licjax.codec.bundle import IN_WORKDIR, Bundle, read_bundle
from licjax.errors import LicjaxError
from licjax.files import read_bytes, write_atomically
from licjax.images.boxes import Boxes
from licjax.training.config import Config
from licjax.training.devices import is_leader
from licjax.training.parts import WarmStart
from licjax.training.run_record import RECORD, VERSION, has_started
from licjax.training.step import State

_log = logging.getLogger(__name__)


class Workdir:
    """Opening one checks that it is new, or holds a run of the same config on the same images."""

    def __init__(
        self,
        path: Path,
        config: Config,
        data: Path | None,
        data_digest: str,
        boxes: Boxes | None = None,
        warm_start: WarmStart | None = None,
    ) -> None:
        self.path, self._config = path, config
        self._record: dict[str, Any] = {
            "version": VERSION,
            "config": records.to_json(config) | {"architecture": type(config.model).__name__},
            "data": {
                "folder": data and str(data.resolve()),
                "digest": data_digest,
                "boxes": boxes and boxes.digest,
            },
            "warm_start": warm_start and warm_start.describe(),
        }
        if not (path / RECORD).exists() and ((path / IN_WORKDIR).exists() or (path / "checkpoints").exists()):
            raise LicjaxError(
                f"{path}: it holds a model or checkpoints but no {RECORD}; give another --workdir"
            )
        if started := has_started(path):
            self._check_same_run()
        elif is_leader():
            write_atomically(path / RECORD, json.dumps(self._record, indent=1).encode(), overwrite=True)
        options = ocp.CheckpointManagerOptions(
            max_to_keep=2, cleanup_tmp_directories=True, enable_async_checkpointing=False
        )
        self._checkpoints = ocp.CheckpointManager(path.resolve() / "checkpoints", options=options)
        if started and self._checkpoints.latest_step() is None:
            raise LicjaxError(
                f"{path}: its checkpoints are gone, so its model would be lost; give another --workdir"
            )

    @property
    def latest_step(self) -> int:
        return self._checkpoints.latest_step() or 0

    def restore(self, template: State) -> State:
        """The state of the latest step."""
        step = self.latest_step
        try:
            restored = self._checkpoints.restore(step, args=ocp.args.StandardRestore(_on_host(template)))
        except Exception as error:  # Orbax and TensorStore share no narrower class.
            raise LicjaxError(
                f"{self.path / 'checkpoints' / str(step)}: the checkpoint cannot be read "
                f"({type(error).__name__}); remove that folder to resume from the one before"
            ) from error
        state = State(**restored)
        if self._bundled_step() != step:  # A kill can fall between a checkpoint and its bundle.
            self._write_bundle(step, state)
        return state

    def save(self, step: int, state: State) -> None:
        if step == self._checkpoints.latest_step():
            return
        try:
            self._checkpoints.save(step, args=ocp.args.StandardSave(_on_host(state)), force=True)
        except (OSError, ValueError) as error:
            raise LicjaxError(
                f"{self.path}: the checkpoint cannot be written ({error}); "
                "free some space and run the same command"
            ) from error
        self._write_bundle(step, state)

    def close(self) -> None:
        self._checkpoints.close()

    def _bundled_step(self) -> int | None:
        try:
            return read_bundle(self.path / IN_WORKDIR).training.get("step")
        except LicjaxError:
            return None

    def _write_bundle(self, step: int, state: State) -> None:
        if not is_leader():
            return
        training = {"step": step, "config": self._record["config"], "boxes": self._record["data"]["boxes"]}
        bundle = Bundle.of(self._config.model, jax.device_get(state.params), training)
        write_atomically(self.path / IN_WORKDIR, bundle.to_bytes(), overwrite=True)

    def _check_same_run(self) -> None:
        stored = self._stored_record()
        if stored["version"] > VERSION:
            raise LicjaxError(f"{self.path}: a newer licjax wrote this run; upgrade licjax")
        began_with = records.with_defaults(stored["config"], self._config)
        if changes := records.differences(began_with, self._record["config"]):
            raise LicjaxError(
                f"{self.path}: the config differs from this run's ({'; '.join(changes)}); "
                "undo that to resume, or give another --workdir"
            )
        if self._record["warm_start"] not in (None, stored["warm_start"]):
            raise LicjaxError(
                f"{self.path}: this run began from other weights; leave out --init-from to resume, "
                "or give another --workdir"
            )
        old, new = stored["data"], self._record["data"]
        if old.get("boxes") != new["boxes"]:
            raise LicjaxError(
                f"{self.path}: this run has other boxes; give the same --boxes, or another --workdir"
            )
        if old["digest"] == new["digest"]:
            return
        if old["folder"] != new["folder"]:
            raise LicjaxError(
                f"{self.path}: this run trains on {old['folder'] or 'the demonstration photos'}; "
                "give the same --data to resume, or another --workdir"
            )
        _log.warning(
            f"{new['folder']}: the images have changed since this run began; it goes on with the new set"
        )

    def _stored_record(self) -> dict[str, Any]:
        data = read_bytes(self.path / RECORD)
        try:
            stored = {"warm_start": None} | json.loads(data)
            return {key: stored[key] for key in self._record}
        except (ValueError, KeyError, TypeError):
            raise LicjaxError(
                f"{self.path / RECORD}: the file is damaged; restore it, or give another --workdir"
            ) from None


def _on_host(state: State) -> dict[str, Any]:
    """Host arrays restore on any number of devices. Under JAX 0.5.3, Orbax can save no others."""
    return jax.device_get(state._asdict())
