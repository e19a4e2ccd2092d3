"""What can be told of a workdir without opening its checkpoints."""

import contextlib
import json
from pathlib import Path
from typing import Any

from licjax.codec.bundle import IN_WORKDIR

VERSION = 2
RECORD = "run.json"


def step_reached(path: Path) -> int:
    return max((int(step.name) for step in path.glob("checkpoints/*") if step.name.isdecimal()), default=0)


def has_started(path: Path) -> bool:
    return bool(step_reached(path)) or (path / IN_WORKDIR).exists()


def stored_record(path: Path) -> dict[str, Any]:
    """That of a run that has started. Empty if there is none or it is damaged, which `Workdir` reports."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        return dict(json.loads((path / RECORD).read_bytes())) if has_started(path) else {}
    return {}


def is_version_1(path: Path) -> bool:
    """Whether it holds a run that began when the shipped configs were those of `configs/version1`."""
    return stored_record(path).get("version") == 1
