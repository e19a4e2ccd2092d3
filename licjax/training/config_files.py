"""Finding a config file, running it, and applying the command line's changes to the result."""

import inspect
from collections.abc import Mapping
from pathlib import Path

from licjax import records
from licjax.errors import LicjaxError, naming
from licjax.training.config import Config
from licjax.user_code import call_user_code, run_file

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the configs inside the package; a checkout holds them beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def config_names() -> list[str]:
    return sorted(path.stem for path in CONFIGS.glob("*.py"))


def locate_config(source: str) -> Path:
    path = CONFIGS / f"{source}.py" if source in config_names() else Path(source)
    if not path.is_file():
        raise LicjaxError(
            f"{source}: there is no such config; give a .py file or one of {', '.join(config_names())}"
        )
    return path


def as_text(overrides: Mapping[str, object]) -> dict[str, str]:
    """As the command line would give them."""
    return {
        name: ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
        for name, value in overrides.items()
    }


def as_in_version_1(path: Path, folder: str = "") -> Path:
    """For a shipped config or sweep, or an exact copy of one, the file that version 1 workdirs began with."""
    shipped, older = CONFIGS / folder / path.name, CONFIGS / "version1" / folder / path.name
    return older if older.is_file() and path.read_bytes() == shipped.read_bytes() else path


def load_config(
    source: str,
    *,
    quick: bool = False,
    quick_start: bool = False,
    steps: int | None = None,
    overrides: Mapping[str, str] | None = None,
    version_1: bool = False,
) -> Config:
    """Runs a config file's `get_config`, then `quick_start` and `quick`, the overrides, and last `steps`.

    An override that names an argument of `get_config` is passed to it. Any other is a dotted path.
    """
    path = locate_config(source)
    path, remaining = as_in_version_1(path) if version_1 else path, dict(overrides or {})
    namespace = run_file(path)
    for name in ("get_config", "quick")[: 1 + quick]:
        if name not in namespace:
            raise LicjaxError(f"{path}: it has no function {name}; define one that returns a Config")

    arguments = dict(namespace.get("QUICK_DEFAULTS", {})) if quick else {}
    for name, parameter in inspect.signature(namespace["get_config"], eval_str=True).parameters.items():
        if name in remaining:
            kind = (
                type(parameter.default) if parameter.annotation is parameter.empty else parameter.annotation
            )
            with naming(f"--config.{name}"):
                arguments[name] = records.parse(remaining.pop(name), kind)
    config = call_user_code(path, namespace["get_config"], **arguments)
    if quick_start and isinstance(config, Config):
        config = call_user_code(path, namespace.get("quick_start", Config.with_quick_start), config)
    if quick:
        config = call_user_code(path, namespace["quick"], config)
    if not isinstance(config, Config):
        raise LicjaxError(f"{path}: it gives a {type(config).__name__}; return a licjax.training.Config")

    changed = _overridden(config, remaining)
    if changed.metric != config.metric and "distortion_weight" not in remaining:
        raise LicjaxError(
            f"--config.metric: this config's λ is for {config.metric}; give --config.distortion_weight too"
        )
    return changed if steps is None else changed.with_steps(steps)


def _overridden(config: Config, overrides: dict[str, str]) -> Config:
    """One that does not fit yet, such as more micro-batches than the old batch, waits for the others."""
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
