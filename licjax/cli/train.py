"""Runs `licjax train`, with a progress bar."""

import argparse
import contextlib
import logging
import shlex
import shutil
import sys
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

import jax
from tqdm import tqdm

import licjax
from licjax.api.codec import pipeline_of
from licjax.cli.messages import progress_bar
from licjax.compilation.cache import cache_compilations
from licjax.data.splits import has_test_part
from licjax.loading.catalogue import shipped_names
from licjax.models.model import is_built_in
from licjax.training import join_hosts
from licjax.training.config_files import locate_config

if TYPE_CHECKING:
    from licjax.training.loop import Progress

_log = logging.getLogger(__name__)

_LONG_SECONDS = 3600
_SMOOTHING = 0.05
_FIGURES = {"loss": "loss {:.3f}", "bpp": "{:.3f} bpp", "psnr": "PSNR {:.2f} dB"}


def train(arguments: argparse.Namespace) -> None:
    hosts = arguments.coordinator, arguments.processes, arguments.process_id
    if arguments.distributed or any(value is not None for value in hosts):
        join_hosts(*hosts)
    cache_compilations()
    suffix = "-quick" * arguments.quick + "-quick-start" * arguments.quick_start
    workdir = arguments.workdir or Path("runs") / (Path(arguments.config).stem + suffix)
    with contextlib.closing(Display(suggest_quick=not (arguments.quick or arguments.minutes))) as display:
        codec = licjax.train(
            arguments.config,
            workdir,
            arguments.data,
            quick=arguments.quick,
            quick_start=arguments.quick_start,
            steps=arguments.steps,
            minutes=arguments.minutes,
            overrides=arguments.overrides,
            validation_data=arguments.validation_data,
            boxes=arguments.boxes,
            init_from=arguments.init_from,
            fresh=arguments.fresh or (),
            extend_to=arguments.extend_to,
            on_step=display.show,
        )

    words = [*_program(), "evaluate", "--ckpt", _as_path(workdir)]
    if not is_built_in(type(codec.model)):
        words += ["--defined-in", _as_path(locate_config(arguments.config))]
    if arguments.data and has_test_part(arguments.data):
        words += ["--data", _as_path(arguments.data)]
    if pipeline_of(codec).bundle.training["config"].get("grey"):
        words += ["--grey"]
    _log.info(f"to score it: {shlex.join(words)}")


def _program() -> list[str]:
    """A script can be run by the Python of an environment whose commands are not on the path."""
    command = shutil.which("licjax")
    ours = command and Path(command).parent.samefile(Path(sys.executable).parent)
    return ["licjax"] if ours else [sys.executable, "-m", "licjax"]


def _as_path(path: Path | str) -> str:
    """Writes a path so that it is taken neither for an option nor for a shipped model."""
    return f"./{path}" if str(path).startswith("-") or str(path) in shipped_names() else str(path)


class Display:
    """The progress bar. It opens after the first step, so that compilation does not distort the time left."""

    def __init__(self, *, suggest_quick: bool) -> None:
        self._suggest_quick, self._means, self._opened = suggest_quick, dict[str, float](), 0.0
        self._bar: tqdm | None = None

    def show(self, progress: "Progress") -> None:
        step, scores, steps = progress
        earlier = self._means if self._means.keys() == scores.keys() else scores
        self._means = {name: (1 - _SMOOTHING) * earlier[name] + _SMOOTHING * x for name, x in scores.items()}
        if self._bar is None:
            self._bar = progress_bar(total=steps, initial=step, unit="step", smoothing=_SMOOTHING)
            self._opened = monotonic()
        elif self._suggest_quick:
            self._suggest_quick, seconds = False, (monotonic() - self._opened) * (steps - step)
            if seconds > _LONG_SECONDS and jax.default_backend() == "cpu":
                time = f"{seconds / 86400:.0f} days" if seconds > 2 * 86400 else f"{seconds / 3600:.1f} hours"
                _log.warning(f"on this CPU the recipe will take about {time}; with --quick it takes minutes")
        figures = ", ".join(
            _FIGURES[name].format(value) for name, value in self._means.items() if name in _FIGURES
        )
        self._bar.set_postfix_str(figures, refresh=False)
        self._bar.update(step - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.delay = 0  # Or else a bar that a message has drawn would not end its line.
            self._bar.close()
