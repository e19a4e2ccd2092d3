"""Decides which config a run resumes with: the one that it stored, unless the user asks for another.

A shipped recipe may change between releases, while the command that names it stays the same. Such a run goes
on as it began. Any other difference is the user's, and is refused.
"""

import math
import re
from typing import Any

from licjax import models, records
from licjax.codec.definitions import hashable, with_settings
from licjax.errors import LicjaxError
from licjax.models.model import ARCHITECTURES, is_built_in
from licjax.training.config import Config
from licjax.training.config_files import CONFIGS, Request, locate_config
from licjax.training.own_code import differ, optimiser_mark
from licjax.training.run_record import Record, described
from licjax.training.start import STARTABLE, open_settings, with_widths

EDITION = 1
"""Raise this in a release that changes a shipped recipe. Within an edition, a change is the user's edit."""

_CHANGED_SINCE_2 = (models.Guo2020, models.LiCCN, models.LiContentWeighted, models.LiTCAE)
"""The models whose recipes differ from those of the last release that recorded no command."""

_SHOWS_IN = {"form": "model.block", "size": "batch_size", "recipe": "crops_by_area"}
"""For the shipped configs' arguments that do not choose a rate, a setting that tells their values apart."""


def command_of(request: Request | None) -> Record | None:
    """Returns what run.json keeps of a request for a shipped config, or for an exact copy of one."""
    if request is None:
        return None
    path = locate_config(request.config)
    shipped = CONFIGS / path.name
    if not shipped.is_file() or shipped.read_bytes() != path.read_bytes():
        return None
    options = {name: records.to_json(getattr(request, name)) for name in records.field_types(Request)}
    return options | {"config": path.stem, "overrides": request.texts}


def resumed_config(config: Config, request: Request | None, record: Record) -> tuple[Config, list[str]]:
    """Returns the config that the run goes on with, and any notice. `config` is what `request` gives now."""
    taken = (record["warm_start"] or {}).get("widths", {})
    free = open_settings(config, request.overrides if request else ())
    config = with_widths(config, {name: taken[name] for name in (*free, STARTABLE) if name in taken})
    changes = _changes(record["config"], config)
    if not changes and differ(record.get("optimiser"), optimiser_mark(config)):
        changes = {"optimiser": "another optimiser or schedule of Optax"}
    if not changes:
        return config, []
    listed = [f"{path}: {change}" for path, change in changes.items()]
    if request and (began_with := _config_of_older_edition(request, config, record)):
        some = "; ".join(listed[:3] + ["..."] * (len(listed) > 3))
        notice = f"it keeps the recipe that it began with, and today's differs ({some})"
        return began_with, [f"{notice}; for today's, give another --workdir"]
    longer = all(re.fullmatch(r"stages\.\d+\.steps", path) for path in changes)
    raise LicjaxError(
        f"the config differs from this run's ({'; '.join(listed)}); undo that to resume, "
        f"{'with --extend-to N to train for longer, ' * longer}or give another --workdir"
    )


def _changes(stored: Record, config: Config) -> dict[str, str]:
    old, new = stored["architecture"], type(config.model).__name__
    settings = {name: x for name, x in stored.items() if name != "architecture"}
    return ({} if old == new else {"architecture": f"{old} -> {new}"}) | records.differences(settings, config)


def _config_of_older_edition(request: Request, config: Config, record: Record) -> Config | None:
    """Returns the stored config, if this very request gave it under an older edition of the recipes."""
    command, stored = command_of(request), record["config"]
    kinds = [kind for kind in ARCHITECTURES.get(stored["architecture"], ()) if is_built_in(kind)]
    if not command or not kinds or record["edition"] >= EDITION:
        return None
    if not (command == record["command"] if record["edition"] else _could_give(request, config, record)):
        return None

    def built(kind: Any, settings: Record, **parts: Any) -> Any:
        return kind(**{x: hashable(settings[x]) for x in records.field_types(kind) if x in settings} | parts)

    stages = tuple(built(type(config.stages[0]), stage) for stage in stored["stages"])
    return built(type(config), stored, model=with_settings(kinds[0], stored["model"]), stages=stages)


def _could_give(request: Request, config: Config, record: Record) -> bool:
    """Judges a record of edition 0, which has no command, by the settings that each option decides."""
    stored, model = record["config"], config.model
    if record["version"] > 1 and (stored["grey"] != config.grey or not isinstance(model, _CHANGED_SINCE_2)):
        return False
    # These tell the metrics, li_roi, --quick and --quick-start apart in every edition.
    decided = {"metric", "box_weight", "log_every"} | (set() if request.quick else {"count_escapes"})
    for name in request.overrides:
        if request.stages and (found := re.fullmatch(r"stages\.(\d+)(.*)", name)):
            decided |= {f"stages.{i}{found[2]}" for i, x in enumerate(request.stages) if x == int(found[1])}
        else:
            decided.add(_SHOWS_IN.get(name, name))
    if record["version"] == 1 and request.quick and "model.block" not in request.overrides:
        decided.discard("model.block")  # Its quick recipe is the same for both forms.
    if any(f"{name}.".startswith(f"{path}.") for path in _changes(stored, config) for name in decided):
        return False
    if request.steps and sum(stage["steps"] for stage in stored["stages"]) != config.steps:
        return False
    if _system(stored) != _system(described(config)):
        return False
    names_rate = record["version"] > 1 or {"quality", "weight", "bpp"} & decided
    if not names_rate or {"distortion_weight", "model.budget_bpp"} & decided:
        return True
    rate = stored["model"].get("budget_bpp", stored["distortion_weight"])
    if record["version"] == 1 and isinstance(model, models.Lee2019):
        rate /= math.log(2)  # Its λ weighs bits, and not nats.
    if record["version"] == 1 and isinstance(model, models.LiTCAE) and request.quick:
        rate /= 2  # Its quick recipe has twice the quality's budget.
    return rate == getattr(model, "budget_bpp", config.distortion_weight)


def _system(stored: Record) -> tuple[str, bool]:
    """Returns what all editions of a config share: its class but for a variant's suffix, and Lee's hybrid."""
    family = re.sub(r"\d*(WithShortcut)?$", "", stored["architecture"])
    return family, bool(stored["model"].get("light_latent"))
