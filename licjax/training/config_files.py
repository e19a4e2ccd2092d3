"""Finds a config file, runs it, and applies the command line's changes to the result."""

import dataclasses
import inspect
import os
from collections.abc import Mapping
from pathlib import Path

from licjax import records
from licjax.errors import LicjaxError, naming
from licjax.training.config import Config
from licjax.user_code import call_user_code, run_file

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the configs inside the package; a checkout holds them beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def config_names(folder: Path = CONFIGS) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.py"))


def locate_config(source: str, folder: Path = CONFIGS, kind: str = "config") -> Path:
    """Returns the file that a path, or the name of a shipped file in this folder, stands for."""
    names = config_names(folder)
    path = folder / f"{source}.py" if source in names else Path(source)
    if not path.is_file():
        raise LicjaxError(f"{source}: there is no such {kind}; give a .py file or one of {', '.join(names)}")
    return path


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """A config file, with the options that change its recipe."""

    config: str
    """A shipped config's name, or a file's path."""
    overrides: Mapping[str, object] = dataclasses.field(default_factory=dict)
    """What --config.FIELD=VALUE would set: an argument of `get_config`, or else a dotted path."""
    quick: bool = False
    quick_start: bool = False
    steps: int | None = None
    stages: tuple[int, ...] | None = None
    """The indices of the stages to train, if not all. With `init_from`, runs share their first stages."""

    @property
    def texts(self) -> dict[str, str]:
        """The overrides, as the command line would give them."""
        return {
            name: ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
            for name, value in self.overrides.items()
        }

    def load(self) -> Config:
        """Runs `get_config`, `quick_start` and `quick`, and then applies the overrides, steps and stages."""
        remaining = self.texts
        given = self._run(locate_config(self.config), remaining)
        config = _overridden(given, remaining)
        if config.metric != given.metric and "distortion_weight" not in remaining:
            raise LicjaxError(
                f"--config.metric: this config's λ is for {given.metric}; give --config.distortion_weight too"
            )
        config = config if self.steps is None else config.with_steps(self.steps)
        if self.stages is None:
            return config
        if not self.stages or not set(self.stages) <= set(range(len(config.stages))):
            raise LicjaxError(f"its stages are {self.stages}; give indices below {len(config.stages)}")
        # Steps are counted from 0 again, so the same seed would repeat the earlier stages' crops.
        stages = tuple(config.stages[index] for index in self.stages)
        return dataclasses.replace(config, stages=stages, seed=config.seed + self.stages[0])

    def _run(self, path: Path, texts: dict[str, str]) -> Config:
        """Takes the arguments of `get_config` out of `texts`."""
        names = run_file(path)
        for name in ("get_config", "quick")[: 1 + self.quick]:
            if name not in names:
                raise LicjaxError(f"{path}: it has no function {name}; define one that returns a Config")
        arguments = dict(names.get("QUICK_DEFAULTS", {})) if self.quick else {}
        for name, x in inspect.signature(names["get_config"], eval_str=True).parameters.items():
            if name in texts:
                kind = type(x.default) if x.annotation is x.empty else x.annotation
                with naming(f"--config.{name}"):
                    arguments[name] = records.parse(texts.pop(name), kind)
        config = call_user_code(path, names["get_config"], **arguments)
        if self.quick_start and isinstance(config, Config):
            config = call_user_code(path, names.get("quick_start", Config.with_quick_start), config)
        if self.quick:
            config = call_user_code(path, names["quick"], config)
        if not isinstance(config, Config):
            raise LicjaxError(f"{path}: it gives a {type(config).__name__}; return a licjax.training.Config")
        return config


def load_config(
    source: str | os.PathLike[str],
    *,
    quick: bool = False,
    quick_start: bool = False,
    steps: int | None = None,
    overrides: Mapping[str, object] | None = None,
) -> Config:
    """Returns the recipe that `licjax train --config` would run.

    Args:
        source: A config file, or the name of a shipped one such as "lee_context".
        quick: A narrow model that trains in minutes.
        quick_start: The full size, with the start and the optimiser of `quick`.
        steps: Scales all stages to this many steps in total.
        overrides: What `--config.NAME=VALUE` would set, such as `{"quality": 5, "model.hidden": 64}`.
    """
    return Request(
        config=os.fspath(source), quick=quick, quick_start=quick_start, steps=steps, overrides=overrides or {}
    ).load()


def _overridden(config: Config, overrides: dict[str, str]) -> Config:
    """An override that does not fit yet, such as more micro-batches than the batch, waits for the others."""
    errors = []
    for name, text in overrides.items():
        try:
            with naming(f"--config.{name}"):
                changed = records.override(config, name.split("."), text)
        except LicjaxError as error:
            errors.append(error)
        else:
            return _overridden(changed, {key: rest for key, rest in overrides.items() if key != name})
    if errors:
        raise errors[0]
    return config
