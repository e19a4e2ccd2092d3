"""A run's folder, and what says that the run is finished."""

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from licjax import records
from licjax.files import locked, make_folder, write_atomically
from licjax.sweeps.runs import Run
from licjax.training.config import Config

RESULTS = "results.json"


@dataclasses.dataclass(frozen=True)
class Job:
    run: Run
    config: Config
    folder: Path
    inputs: Mapping[str, str | bool | None]
    """The paths of its images and boxes, and whether it is scored in grey."""
    command: tuple[str, ...]
    """It trains and scores this run, or resumes it."""

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    def results(self) -> dict[str, Any] | None:
        """None until the run has finished with this very config and these inputs."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            document = json.loads((self.folder / RESULTS).read_bytes())
            stored, ours = ({"grey": False} | x for x in (document["run"], self._description()))
            stored["config"] = records.with_defaults(stored["config"], self.config)
            if not records.differences(stored, ours):
                return document
        return None

    def finish(self, results: dict[str, Any]) -> None:
        document = {"run": self._description()} | results
        write_atomically(self.folder / RESULTS, json.dumps(document, indent=1).encode(), overwrite=True)

    def exclusively(self) -> contextlib.AbstractContextManager[None]:
        """Waits for any other process that is doing this run, such as one left by a sweep that was killed."""
        make_folder(self.folder)
        return locked(self.folder / ".lock")

    def _description(self) -> dict[str, Any]:
        run = self.run
        facts = {"name": run.name, "init_from": run.init_from, "scored": run.scored, **self.inputs}
        return facts | {
            "fresh": list(run.fresh),
            "architecture": type(self.config.model).__name__,
            "config": records.to_json(self.config),
        }
