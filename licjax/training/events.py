"""Writes TensorBoard's log without a thread, so that a full disk can neither hang nor stop a run."""

import contextlib
import logging
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import UInt8
from tensorboardX import summary
from tensorboardX.proto.event_pb2 import Event, SessionLog
from tensorboardX.proto.summary_pb2 import Summary
from tensorboardX.record_writer import RecordWriter

_log = logging.getLogger(__name__)


class Events:
    """One file of events. Without a folder, or after a write has failed, it takes them and does nothing."""

    def __init__(self, folder: Path | None, first_step: int) -> None:
        self._folder = folder
        self._file: Any = None
        self._write(first_step, file_version="brain.Event:2")
        # That hides whatever a killed run logged after its last checkpoint.
        self._write(first_step, session_log=SessionLog(status=SessionLog.START))

    def scalars(self, group: str, values: Mapping[str, Any], step: int) -> None:
        tagged = [Summary.Value(tag=f"{group}/{name}", simple_value=x) for name, x in values.items()]
        self._write(step, summary=Summary(value=tagged))

    def image(self, name: str, pixels: UInt8[np.ndarray, "height width 3"], step: int) -> None:
        self._write(step, summary=summary.image(name, pixels, dataformats="HWC"))

    def close(self) -> None:
        with contextlib.suppress(OSError, AttributeError):
            self._file.close()

    def _write(self, step: int, **content: Any) -> None:
        if not self._folder:
            return
        try:
            if not self._file:
                self._folder.mkdir(exist_ok=True)
                name = f"events.out.tfevents.{time.time():.6f}.{os.getpid()}"
                self._file = RecordWriter(str(self._folder.resolve() / name))
            self._file.write(Event(wall_time=time.time(), step=step, **content).SerializeToString())
            self._file.flush()
        except OSError as error:
            _log.warning(
                f"{self._folder}: it cannot be written ({error.strerror}); training goes on without it"
            )
            self._folder = None
