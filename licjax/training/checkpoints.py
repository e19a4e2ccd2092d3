"""A folder of Orbax checkpoints, whose faults are one line each."""

from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp

from licjax.errors import LicjaxError
from licjax.training.step import State


class Checkpoints:
    def __init__(self, folder: Path, keep: int | None = None) -> None:
        options = ocp.CheckpointManagerOptions(
            max_to_keep=keep, cleanup_tmp_directories=True, enable_async_checkpointing=False
        )
        self._folder, self._manager = folder, ocp.CheckpointManager(folder.resolve(), options=options)

    @property
    def steps(self) -> list[int]:
        return list(self._manager.all_steps())

    def save(self, step: int, state: State) -> None:
        """In place of any of that step."""
        try:
            if step in self.steps:
                self._manager.delete(step)
            self._manager.save(step, args=ocp.args.StandardSave(_on_host(state)), force=True)
        except (OSError, ValueError) as error:
            raise LicjaxError(
                f"{self._folder.parent}: the checkpoint cannot be written ({error}); "
                "free some space and run the same command"
            ) from error

    def restore(self, step: int, template: State, purpose: str) -> State:
        """`purpose` says what removing a damaged checkpoint would allow."""
        try:
            return State(**self._manager.restore(step, args=ocp.args.StandardRestore(_on_host(template))))
        except Exception as error:  # Orbax and TensorStore share no narrower class.
            raise LicjaxError(
                f"{self._folder / str(step)}: the checkpoint cannot be read ({type(error).__name__}); "
                f"remove that folder {purpose}"
            ) from error

    def close(self) -> None:
        self._manager.close()


def _on_host(state: State) -> dict[str, Any]:
    """Host arrays restore on any number of devices. Under JAX 0.5.3, Orbax can save no others."""
    return jax.device_get(state._asdict())
