"""licjax train."""

import argparse
import contextlib
import logging
import shlex
import shutil
import sys
from pathlib import Path
from time import monotonic
from typing import Any

import jax
from tqdm import tqdm

from licjax.cli.messages import progress_bar
from licjax.compilation.cache import cache_compilations
from licjax.data.photos import Photos
from licjax.errors import LicjaxError
from licjax.loading.catalogue import shipped_names
from licjax.models.model import is_built_in
from licjax.training import Config, loop
from licjax.training.config_files import load_config, locate_config
from licjax.training.extension import plan_of
from licjax.training.hosts import join_hosts
from licjax.training.mirror import local_workdir
from licjax.training.parts import WarmStart
from licjax.training.run_record import is_version_1
from licjax.training.widths import with_widths

_log = logging.getLogger(__name__)

_LONG_SECONDS = 3600
_SMOOTHING = 0.05
_FIGURES = {"loss": "loss {:.3f}", "bpp": "{:.3f} bpp", "psnr": "PSNR {:.2f} dB"}


def train(arguments: argparse.Namespace) -> None:
    if arguments.fresh and not arguments.init_from:
        raise LicjaxError("--fresh names parts to leave out of --init-from; give that too")
    hosts = arguments.coordinator, arguments.processes, arguments.process_id
    if arguments.distributed or any(value is not None for value in hosts):
        join_hosts(*hosts)
    form = "-quick" * arguments.quick + "-quick-start" * arguments.quick_start
    workdir = arguments.workdir or Path("runs") / (Path(arguments.config).stem + form)
    with local_workdir(workdir) as folder:
        config = load_config(
            arguments.config,
            quick=arguments.quick,
            quick_start=arguments.quick_start,
            steps=arguments.steps,
            overrides=arguments.overrides,
            version_1=is_version_1(folder),
        )
        warm_start = arguments.init_from and WarmStart(arguments.init_from, tuple(arguments.fresh or ()))
        config, warm_start = with_widths(config, warm_start, folder, arguments.overrides)
        photos = train_with_progress(
            config,
            folder,
            suggest_quick=not arguments.quick,
            data=arguments.data,
            validation_data=arguments.validation_data,
            boxes=arguments.boxes,
            warm_start=warm_start,
            extend_to=arguments.extend_to,
        )
    words = [*_program(), "evaluate", "--ckpt", _as_path(workdir)]
    if not is_built_in(type(config.model)):
        words += ["--defined-in", _as_path(locate_config(arguments.config))]
    if photos.has_test:
        words += ["--data", _as_path(arguments.data)]
    _log.info(f"to score it: {shlex.join(words + ['--grey'] * config.grey)}")


def train_with_progress(config: Config, workdir: Path, *, suggest_quick: bool, **options: Any) -> Photos:
    cache_compilations()
    steps = plan_of(config, workdir, options.get("extend_to")).config.steps
    display = _Display(steps, suggest_quick=suggest_quick and jax.default_backend() == "cpu")
    with contextlib.closing(display):
        return loop.train(config, workdir, on_step=display.show, **options)


def _program() -> list[str]:
    """A script can be run by the Python of an environment whose commands are not on the path."""
    command = shutil.which("licjax")
    ours = command and Path(command).parent.samefile(Path(sys.executable).parent)
    return ["licjax"] if ours else [sys.executable, "-m", "licjax"]


def _as_path(path: Path | str) -> str:
    """So that it is taken neither for an option nor for a shipped model."""
    return f"./{path}" if str(path).startswith("-") or str(path) in shipped_names() else str(path)


class _Display:
    """The progress bar. It opens after the first step, so that compilation does not distort the time left."""

    def __init__(self, steps: int, *, suggest_quick: bool) -> None:
        self._steps, self._suggest_quick = steps, suggest_quick
        self._bar: tqdm | None = None
        self._means: dict[str, float] = {}
        self._opened = 0.0

    def show(self, progress: loop.Progress) -> None:
        earlier = self._means if self._means.keys() == progress.scores.keys() else progress.scores
        self._means = {
            name: (1 - _SMOOTHING) * earlier[name] + _SMOOTHING * x for name, x in progress.scores.items()
        }
        figures = ", ".join(_FIGURES[name].format(value) for name, value in self._means.items())
        if self._bar is None:
            self._bar = progress_bar(
                total=self._steps, initial=progress.step, unit="step", smoothing=_SMOOTHING
            )
            self._opened = monotonic()
        elif self._suggest_quick:
            self._suggest_quick = False
            seconds = (monotonic() - self._opened) * (self._steps - progress.step)
            if seconds > _LONG_SECONDS:
                duration = (
                    f"{seconds / 86400:.0f} days" if seconds > 2 * 86400 else f"{seconds / 3600:.1f} hours"
                )
                _log.warning(
                    f"on this CPU the recipe will take about {duration}; with --quick it takes minutes"
                )
        self._bar.set_postfix_str(figures, refresh=False)
        self._bar.update(progress.step - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.delay = 0  # Or else a bar that a message has drawn would not end its line.
            self._bar.close()
