"""Reads run.json, which says what a run was made from, and refuses to resume a run from other inputs."""

import json
import logging
from pathlib import Path
from typing import Any

from licjax import records
from licjax.codec.bundle import IN_WORKDIR
from licjax.codec.definitions import upgraded
from licjax.errors import LicjaxError
from licjax.files import read_bytes
from licjax.training.config import Config

_log = logging.getLogger(__name__)

VERSION = 2
RECORD = "run.json"
BUSY = "another training is using it; give another --workdir"

Record = dict[str, Any]


def saved_steps(workdir: Path) -> list[int]:
    return sorted(int(x.name) for x in workdir.glob("checkpoints/*") if x.name.isdecimal())


def read_record(workdir: Path) -> Record:
    """Returns the record of a run that has saved a step, with all of today's keys. Otherwise it is empty."""
    path, has_model = workdir / RECORD, (workdir / IN_WORKDIR).exists()
    if not path.exists() and (has_model or (workdir / "checkpoints").exists()):
        raise LicjaxError(
            f"{workdir}: it holds a model or checkpoints but no {RECORD}; give another --workdir"
        )
    if not has_model and not saved_steps(workdir):
        return {}
    data = read_bytes(path)
    try:
        record = json.loads(data)
        if record["version"] <= VERSION:
            record["config"] = upgraded_config(record["config"])
            record["data"] = {"content": None, "validation": False, "boxes": None} | record["data"]
            return {
                "edition": 0,
                "minutes": None,
                "warm_start": None,
                "code": None,
                "optimiser": None,
                "extended_to": [],
            } | record
    except (ValueError, KeyError, TypeError):
        raise LicjaxError(f"{path}: the file is damaged; restore it, or give another --workdir") from None
    raise LicjaxError(f"{workdir}: a newer licjax wrote this run; upgrade licjax")


def described(config: Config) -> Record:
    """Returns a config as run.json and bundles store it."""
    return records.to_json(config) | {"architecture": type(config.model).__name__}


def upgraded_config(stored: Record) -> Record:
    """Brings a stored config up to date. It may list settings of `PhotoStage` and `LosslessConfig` unused."""

    def in_use(settings: Record) -> Record:
        return {name: x for name, x in settings.items() if x or name not in ("effort", "tune", "examples")}

    name, model = upgraded(stored["architecture"], stored["model"])
    return in_use(stored) | {"architecture": name, "model": model, "stages": [*map(in_use, stored["stages"])]}


def require_same_data(old: Record, new: Record) -> None:
    """Compares the "data" of two records. A folder may have moved, or have changed where it is."""
    if old["boxes"] != new["boxes"]:
        raise LicjaxError("this run has other boxes; give the same --boxes, or another --workdir")
    if old["validation"] != new["validation"]:
        raise LicjaxError(
            f"this run began with{'out' * new['validation']} --validation-data, which decides what it trains "
            "on; do the same to resume, or give another --workdir"
        )
    if old.get("held_out") and new["validation"]:
        _require_same_pictures(old["held_out"], new["held_out"], "--validation-data")
    _require_same_pictures(old, new, "--data")


def _require_same_pictures(old: Record, new: Record, option: str) -> None:
    key = "content" if old["content"] else "digest"
    if old[key] == new[key]:
        return
    if old["folder"] != new["folder"]:
        raise LicjaxError(
            f"this run {'trains' if option == '--data' else 'validates'} on "
            f"{old['folder'] or 'the demonstration photos'}; give the same {option} to resume, "
            "or another --workdir"
        )
    _log.warning(
        f"{new['folder']}: the images have changed since this run began; it goes on with the new set"
    )
