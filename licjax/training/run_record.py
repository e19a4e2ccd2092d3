"""What can be told of a workdir without opening its checkpoints."""

import contextlib
import json
from pathlib import Path

from licjax.codec.bundle import IN_WORKDIR

VERSION = 2
RECORD = "run.json"


def has_started(path: Path) -> bool:
    return any(step.name.isdecimal() for step in path.glob("checkpoints/*")) or (path / IN_WORKDIR).exists()


def is_version_1(path: Path) -> bool:
    """Whether it holds a run that began when the shipped configs were those of `configs/version1`."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return has_started(path) and json.loads((path / RECORD).read_bytes())["version"] == 1
    return False
