"""Keeps track of one run of a sweep: its folder, and whether its stored scores are still valid."""

import contextlib
import dataclasses
import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from licjax.buckets import Remote, with_urls
from licjax.codec.bundle import IN_WORKDIR
from licjax.data.demo import demo_photos
from licjax.data.folders import list_images
from licjax.data.marks import TRAINED_ON, content_of
from licjax.data.splits import split_of
from licjax.evaluation.pictures import Pictures
from licjax.files import read_bytes, write_atomically
from licjax.loading.sources import fingerprint_of
from licjax.sweeps.runs import Run
from licjax.training.config import Config
from licjax.training.own_code import code_notices
from licjax.training.resuming import EDITION, resumed_config
from licjax.training.run_record import RECORD, read_record

RESULTS = "results.json"
_LOG = "log.txt"
_OUTCOMES = (RECORD, RESULTS, IN_WORKDIR, TRAINED_ON, _LOG)


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The pictures and boxes that all runs of a sweep share. They are read when they are first needed."""

    data: Path | None = None
    validation_data: Path | None = None
    eval_data: Path | None = None
    boxes: Path | None = None
    eval_boxes: Path | None = None
    grey: bool = False
    progress: Callable[..., Any] | None = None

    @functools.cached_property
    def pictures(self) -> Pictures:
        return Pictures(self.eval_data, self.eval_boxes, grey=self.grey, progress=self.progress)

    @functools.cached_property
    def digests(self) -> dict[str, Any]:
        """Each input by its content, so that other files under the same names are not taken for it."""
        files = {"boxes": self.boxes, "eval_boxes": self.eval_boxes}
        boxes = {name: path and hashlib.sha256(read_bytes(path)).hexdigest() for name, path in files.items()}
        return boxes | {
            "eval_data": self.pictures.digest,
            "grey": self.grey,
            "validation": bool(self.validation_data),
        }

    @functools.cached_property
    def training(self) -> dict[str, str | None]:
        """The "folder" and the "content" of the images to train on, as run.json has them."""
        if not self.data:
            return {"folder": None, "content": content_of(demo_photos("train"))}
        images = split_of(self.data, list_images(self.data, "train")).train
        return {"folder": str(self.data.resolve()), "content": content_of(x.path for x in images)}


@dataclasses.dataclass(frozen=True)
class Job:
    """A run with its place in a sweep."""

    run: Run
    config: Config
    folder: Path
    """Its workdir. In a bucket, this is a local copy of that without the checkpoints."""
    command: tuple[str, ...]
    """It trains and scores this run, or resumes it."""
    inputs: Inputs
    bucket: Remote | None = None
    """The sweep's folder, if that is in a bucket."""
    shipped: Path | None = None
    """The bundle that it starts from, if `init_from` is no run of the sweep."""

    @property
    def log(self) -> Path:
        return self.folder / _LOG

    def place_of(self, name: str) -> str:
        """Returns the path or URL of this sweep's run of that name."""
        return (self.bucket.url if self.bucket else str(self.folder.absolute().parent)) + f"/{name}"

    def results(self) -> dict[str, Any] | None:
        """Returns None until the run's present weights are scored, with this config and these inputs."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            document, record = json.loads((self.folder / RESULTS).read_bytes()), read_record(self.folder)
            resumed_config(self.config, self.run, record)
            is_same_data = any(record["data"][key] == x for key, x in self.inputs.training.items())
            if is_same_data and all(document["run"][key] == x for key, x in self._description().items()):
                return document
        return None

    def keeps_older_recipe(self) -> bool:
        record = read_record(self.folder)
        return bool(
            record and record["edition"] < EDITION and resumed_config(self.config, self.run, record)[1]
        )

    def notices(self) -> list[str]:
        """Says how a finished run differs from what the sweep's command asks for."""
        record = read_record(self.folder)
        config, notices = resumed_config(self.config, self.run, record)
        notices += code_notices(config.model, record)
        if record["data"]["content"] not in (None, self.inputs.training["content"]):
            notices.append("--data has changed since it began; remove it to train on the new set")
        if totals := record["extended_to"]:
            notices.append(f"it was extended from {config.steps} to {totals[-1]} steps")
        return [with_urls(f"{self.folder}: {notice}") for notice in notices]

    def finish(self, results: dict[str, Any]) -> None:
        document = {"run": self._description() | {"config": read_record(self.folder)["config"]}} | results
        write_atomically(self.folder / RESULTS, json.dumps(document, indent=1).encode(), overwrite=True)
        self.send(RESULTS)

    def fetch(self) -> None:
        """Updates the local copies of this run and of the one that it starts from."""
        if self.bucket:
            runs = filter(None, (self.run.name, self.run.init_from))
            self.bucket.fetch([f"{run}/{file}" for run in runs for file in _OUTCOMES], self.folder.parent)

    def send(self, file: str = _LOG) -> None:
        """Copies a file to the bucket, if there is one. Training sends its own files."""
        if self.bucket:
            self.bucket.write(f"{self.run.name}/{file}", read_bytes(self.folder / file))

    def _description(self) -> dict[str, Any]:
        run = self.run
        return self.inputs.digests | {
            "name": run.name,
            "scored": run.scored,
            "weights": fingerprint_of(self.folder),
            "init_from": run.init_from,
            "first_weights": run.init_from
            and fingerprint_of(self.shipped or self.folder.parent / run.init_from),
            "fresh": list(run.fresh),
        }
