"""A run's folder, and what says that the run is finished."""

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from licjax import records
from licjax.files import write_atomically
from licjax.loading.sources import fingerprint_of
from licjax.locks import locked
from licjax.sweeps.runs import Run
from licjax.training.code_mark import code_notices
from licjax.training.config import Config
from licjax.training.run_record import stored_record

RESULTS = "results.json"


@dataclasses.dataclass(frozen=True)
class Job:
    run: Run
    config: Config
    folder: Path
    inputs: Mapping[str, str | bool | None]
    """The digests of its test images and boxes, whether it is scored in grey, and the like."""
    command: tuple[str, ...]
    """It trains and scores this run, or resumes it."""
    data: Mapping[str, str | None] = dataclasses.field(default_factory=dict)
    """The "folder" and the "content" of the images to train on."""

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    def results(self) -> dict[str, Any] | None:
        """None until the weights that the run now has are scored, with this very config and these inputs."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            document = json.loads((self.folder / RESULTS).read_bytes())
            stored, ours = document["run"], self._description()
            stored["config"] = records.with_defaults(stored["config"], self.config)
            # Results of the first release lack some keys, as it knew images and weights by their paths.
            complete = stored.keys() >= ours.keys()
            same_data = not self.data or self.data.items() & self._trained_on().items()
            if complete and same_data and not records.differences(stored, ours):
                return document
        return None

    def notices(self) -> list[str]:
        """How a finished run differs from what the sweep's command says."""
        record, notices = stored_record(self.folder), code_notices(self.config.model, self.folder)
        if self._trained_on().get("content") not in (None, self.data.get("content")):
            notices.append(
                f"{self.folder}: --data has changed since it began; remove it to train on the new set"
            )
        if totals := record.get("extended_to"):
            notices.append(f"{self.folder}: it was extended from {self.config.steps} to {totals[-1]} steps")
        return notices

    def finish(self, results: dict[str, Any]) -> None:
        document = {"run": self._description()} | results
        write_atomically(self.folder / RESULTS, json.dumps(document, indent=1).encode(), overwrite=True)

    def exclusively(self) -> contextlib.AbstractContextManager[None]:
        """Waits for any other process that is doing this run, such as one left by a sweep that was killed."""
        return locked(self.folder / ".lock")

    def _trained_on(self) -> dict[str, Any]:
        return dict(stored_record(self.folder).get("data", {}))

    def _description(self) -> dict[str, Any]:
        run = self.run
        facts = {"name": run.name, "init_from": run.init_from, "scored": run.scored, **self.inputs}
        return facts | {
            "weights": fingerprint_of(self.folder),
            "first_weights": run.init_from and fingerprint_of(self.folder.parent / run.init_from),
            "fresh": list(run.fresh),
            "architecture": type(self.config.model).__name__,
            "config": records.to_json(self.config),
        }
