"""Keeps a run on disk: its record, its checkpoints, and a bundle of its latest weights."""

import contextlib
import heapq
import json
import logging
import shutil
from collections.abc import Callable
from pathlib import Path

import jax

from licjax.codec.bundle import IN_WORKDIR, SUFFIX, Bundle
from licjax.data.marks import note_trained_on
from licjax.errors import LicjaxError
from licjax.files import read_bytes, write_atomically
from licjax.loading.sources import keep_weights, read_weights
from licjax.locks import locked
from licjax.training import checkpoints
from licjax.training.devices import as_on_leader, from_leader, on_leader
from licjax.training.extension import Plan
from licjax.training.run_record import BUSY, RECORD, Record, described, read_record, saved_steps
from licjax.training.step import State

_log = logging.getLogger(__name__)

_MARKS_IN_BUNDLE = 256


class Workdir(contextlib.ExitStack):
    """The folder of a run. Of several hosts, all make each call, and only the leader touches the folder."""

    def __init__(self, path: Path, after_saving: Callable[[], None]) -> None:
        super().__init__()
        self.path, self._after_saving = path, after_saving
        self.record, self.step, self._steps = from_leader(self._look)
        if self.record and not self.step:
            raise LicjaxError(
                f"{path}: its checkpoints are gone, so its model would be lost; give another --workdir"
            )

    @on_leader
    def claim(self, record: Record, plan: Plan, marks: list[str]) -> None:
        """Locks the folder until the `with` block ends, for a run on the pictures with these marks."""
        self.enter_context(locked(self.path / ".training.lock", busy=BUSY))
        if [read_record(self.path), saved_steps(self.path)] != [self.record, self._steps]:
            raise LicjaxError(f"{self.path}: {BUSY}")
        for step in (x for x in self._steps if x > self.step):
            damaged = self.path / "checkpoints" / str(step)
            _log.warning(f"{damaged}: it is damaged, so the run goes back to step {self.step}")
            shutil.rmtree(damaged)
        record = record | {"extended_to": list(plan.totals)}
        if record != self.record:
            write_atomically(self.path / RECORD, json.dumps(record, indent=1).encode(), overwrite=True)
        origin = record["warm_start"] or {}
        self._model, self._marks = plan.recipe.model, marks
        self._training = {
            "config": described(plan.config),
            "boxes": record["data"]["boxes"],
            "data": record["data"]["content"],
            "init_from": origin.get("weights") or origin.get("source"),
            "fresh": origin.get("fresh", []),
            "some_pictures": heapq.nsmallest(_MARKS_IN_BUNDLE, marks),
        } | ({"optimiser": record["optimiser"]["program"]} if record.get("optimiser") else {})

    def restore(self, like: State) -> State:
        """Returns the state of the latest step."""
        state = self._read("checkpoints", self.step, like, "to resume from the one before")
        self._update_bundle(self.step, state)  # A kill can fall between a checkpoint and its bundle.
        return state

    @on_leader
    def save(self, step: int, state: State) -> None:
        checkpoints.save(self.path / "checkpoints", step, _tree(state), keep=2)
        note_trained_on(self.path, self._marks)
        self._write_bundle(step, state)
        self._after_saving()

    @on_leader
    def keep_optimiser(self, step: int, state: State) -> None:
        checkpoints.save(self.path / "pauses", step, _tree(state._replace(params={}, average=None)))

    def with_kept_optimiser(self, step: int, state: State) -> State:
        """Gives the state the optimiser's moments of that step. A workdir of version 1 has none."""
        if not from_leader((self.path / "pauses" / str(step)).exists):
            _log.warning(f"{self.path}: its optimiser's state of step {step} is not kept, so it begins anew")
            return state
        kept = self._read(
            "pauses", step, state._replace(params={}, average=None), "to go on with a new optimiser"
        )
        return state._replace(optimiser=kept.optimiser)

    @on_leader
    def keep_finished_weights(self) -> None:
        """Copies the bundle before more training replaces it."""
        if not (copy := self.path / f"model-{self.step}{SUFFIX}").exists():
            write_atomically(copy, read_bytes(self.path / IN_WORKDIR), overwrite=False)
            _log.info(f"{copy}: the finished weights are kept here, for the files that they have written")

    def _look(self) -> tuple[Record, int, list[int]]:
        """Returns the record, the latest step whose checkpoint is whole, and all that have one."""
        steps = saved_steps(self.path)
        whole = (x for x in reversed(steps) if not checkpoints.is_damaged(self.path / "checkpoints", x))
        if (step := next(whole, 0)) == 0 and steps:
            remedy = "copy them again, or give another --workdir and --init-from this one"
            raise LicjaxError(f"{self.path}: its checkpoints are damaged; {remedy}")
        return read_record(self.path), step, steps

    def _read(self, folder: str, step: int, like: State, purpose: str) -> State:
        tree = _tree(like)
        from_leader(lambda: tree.update(checkpoints.restore(self.path / folder, step, tree, purpose)))
        return State(**as_on_leader(tree))

    @on_leader
    def _update_bundle(self, step: int, state: State) -> None:
        with contextlib.suppress(LicjaxError):
            if (bundle := read_weights(self.path / IN_WORKDIR)).step == step:
                return
            if (bundle.step or 0) > step:  # Its checkpoint was damaged, and it may have written files.
                keep_weights(bundle)
        self._write_bundle(step, state)

    def _write_bundle(self, step: int, state: State) -> None:
        bundle = Bundle.of(self._model, jax.device_get(state.weights), {"step": step} | self._training)
        write_atomically(self.path / IN_WORKDIR, bundle.to_bytes(), overwrite=True)


def _tree(state: State) -> checkpoints.Tree:
    return jax.device_get({name: x for name, x in state._asdict().items() if x is not None})
