"""What a run keeps on disk: its record, Orbax checkpoints, and a bundle of the latest weights."""

import contextlib
import heapq
import json
import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

import jax

from licjax import records
from licjax.codec.bundle import IN_WORKDIR, SUFFIX, Bundle
from licjax.data.boxes import Boxes
from licjax.data.marks import note_trained_on
from licjax.data.photos import Photos
from licjax.errors import LicjaxError
from licjax.files import read_bytes, write_atomically
from licjax.loading.sources import read_weights
from licjax.training.checkpoints import Checkpoints
from licjax.training.code_mark import code_mark, code_notices
from licjax.training.config import Config
from licjax.training.devices import is_leader
from licjax.training.extension import Plan
from licjax.training.parts import WarmStart
from licjax.training.run_record import RECORD, VERSION, has_started
from licjax.training.step import State

_log = logging.getLogger(__name__)

_PAUSES = "pauses"
_MARKS_IN_BUNDLE = 256


class Inputs(NamedTuple):
    """What a run is made from, besides its config."""

    data: Path | None
    photos: Photos
    validation: Path | None = None
    boxes: Boxes | None = None
    warm_start: WarmStart | None = None


class Workdir:
    """Opening one checks that it is new, or holds a run of the same config and model on the same images."""

    def __init__(self, path: Path, plan: Plan, inputs: Inputs) -> None:
        config = plan.recipe
        self.path, self._config, self._inputs, self._plan = path, config, inputs, plan
        self._record: dict[str, Any] = {
            "version": VERSION,
            "config": _described(config),
            "data": {
                "folder": inputs.data and str(inputs.data.resolve()),
                "digest": inputs.photos.digest,
                "content": inputs.photos.content,
                "validation": bool(inputs.validation),
                "boxes": inputs.boxes and inputs.boxes.digest,
            },
            "warm_start": inputs.warm_start and inputs.warm_start.describe(),
        }
        if not (path / RECORD).exists() and ((path / IN_WORKDIR).exists() or (path / "checkpoints").exists()):
            raise LicjaxError(
                f"{path}: it holds a model or checkpoints but no {RECORD}; give another --workdir"
            )
        if started := has_started(path):
            stored = self._stored_record()
            self._check_config(stored)
            self._check_origin(stored["warm_start"])
            self._check_data(stored["data"])
            self._record = stored
            for notice in code_notices(config.model, path):
                _log.warning(notice)
        else:
            self._record["code"] = code_mark(config.model)
        if is_leader() and (not started or list(plan.totals) != self._record.get("extended_to", [])):
            self._record["extended_to"] = list(plan.totals)
            write_atomically(path / RECORD, json.dumps(self._record, indent=1).encode(), overwrite=True)
        self._checkpoints = Checkpoints(path / "checkpoints", keep=2)
        if started and not self._checkpoints.steps:
            raise LicjaxError(
                f"{path}: its checkpoints are gone, so its model would be lost; give another --workdir"
            )

    @property
    def latest_step(self) -> int:
        return max(self._checkpoints.steps, default=0)

    def restore(self, template: State) -> State:
        """The state of the latest step."""
        step = self.latest_step
        self._checkpoints.mend(step)
        state = self._checkpoints.restore(step, template, "to resume from the one before")
        if self._bundled_step() != step:  # A kill can fall between a checkpoint and its bundle.
            self._write_bundle(step, state)
        return state

    def save(self, step: int, state: State) -> None:
        if step == self.latest_step:
            return
        self._checkpoints.save(step, state)
        if is_leader():
            note_trained_on(self.path, (photo.mark for photo in self._inputs.photos.training))
        self._write_bundle(step, state)

    def keep_optimiser(self, step: int, state: State) -> None:
        with contextlib.closing(Checkpoints(self.path / _PAUSES)) as pauses:
            pauses.save(step, state._replace(params={}))

    def with_kept_optimiser(self, step: int, state: State) -> State:
        """Version 1 kept none."""
        with contextlib.closing(Checkpoints(self.path / _PAUSES)) as pauses:
            if step not in pauses.steps:
                _log.warning(
                    f"{self.path}: its optimiser's state of step {step} is not kept, so it begins anew"
                )
                return state
            kept = pauses.restore(step, state._replace(params={}), "to go on with a new optimiser")
        return state._replace(optimiser=kept.optimiser)

    def keep_finished_weights(self) -> None:
        """Before more training replaces them, since files may have been written with them."""
        copy = self.path / f"model-{self.latest_step}{SUFFIX}"
        if is_leader() and not copy.exists():
            write_atomically(copy, read_bytes(self.path / IN_WORKDIR), overwrite=False)
            _log.info(
                f"{copy}: the finished weights are kept here, for the files that were written with them"
            )

    def close(self) -> None:
        self._checkpoints.close()

    def _bundled_step(self) -> int | None:
        try:
            return read_weights(self.path / IN_WORKDIR).step
        except LicjaxError:
            return None

    def _write_bundle(self, step: int, state: State) -> None:
        if not is_leader():
            return
        data, origin = self._record["data"], self._record["warm_start"] or {}
        training = {
            "step": step,
            "config": _described(self._plan.config),
            "boxes": data.get("boxes"),
            "data": data.get("content"),
            "init_from": origin.get("weights") or origin.get("source"),
            "fresh": origin.get("fresh", []),
            "some_pictures": heapq.nsmallest(
                _MARKS_IN_BUNDLE, (x.mark for x in self._inputs.photos.training)
            ),
        }
        bundle = Bundle.of(self._config.model, jax.device_get(state.params), training)
        write_atomically(self.path / IN_WORKDIR, bundle.to_bytes(), overwrite=True)

    def _check_config(self, stored: dict[str, Any]) -> None:
        if stored["version"] > VERSION:
            raise LicjaxError(f"{self.path}: a newer licjax wrote this run; upgrade licjax")
        began_with = records.with_defaults(stored["config"], self._config)
        if changes := records.differences(began_with, self._record["config"]):
            longer = all(re.match(r"stages\.\d+\.steps:", change) for change in changes)
            raise LicjaxError(
                f"{self.path}: the config differs from this run's ({'; '.join(changes)}); "
                + "undo that to resume, "
                + "with --extend-to N to train for longer, " * longer
                + "or give another --workdir"
            )
        kind = type(self._config.model)
        if self._bundled_step() is not None and not read_weights(self.path / IN_WORKDIR).may_be_of(kind):
            raise LicjaxError(
                f"{self.path}: this run trains another {kind.__name__} than the config's; undo the changes "
                "to the model's code to resume, or give another --workdir"
            )

    def _check_origin(self, old: dict[str, Any] | None) -> None:
        new, warm_start = self._record["warm_start"], self._inputs.warm_start
        if not warm_start:
            return
        known = bool(old and old.get("weights") and new["weights"])
        same = bool(old and known and old["weights"] == new["weights"])
        if not old or old["fresh"] != new["fresh"] or not (same or old["source"] == new["source"]):
            raise LicjaxError(
                f"{self.path}: this run began from other weights; leave out --init-from to resume, "
                "or give another --workdir"
            )
        if known and not same:
            cause = (
                f"{self.path}: the weights of {warm_start.source} have changed since this run began from them"
            )
            if warm_start.binding:
                raise LicjaxError(f"{cause}; remove this folder to train it again")
            _log.warning(f"{cause}; it goes on from its own")

    def _check_data(self, old: dict[str, Any]) -> None:
        new = self._record["data"]
        if old.get("boxes") != new["boxes"]:
            raise LicjaxError(
                f"{self.path}: this run has other boxes; give the same --boxes, or another --workdir"
            )
        if old.get("validation", False) != new["validation"]:
            raise LicjaxError(
                f"{self.path}: this run began with{'out' * new['validation']} --validation-data, which "
                "decides what it trains on; do the same to resume, or give another --workdir"
            )
        key = "content" if "content" in old else "digest"
        if old[key] == new[key]:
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
            return stored | {key: stored[key] for key in self._record}
        except (ValueError, KeyError, TypeError):
            raise LicjaxError(
                f"{self.path / RECORD}: the file is damaged; restore it, or give another --workdir"
            ) from None


def _described(config: Config) -> dict[str, Any]:
    return records.to_json(config) | {"architecture": type(config.model).__name__}
