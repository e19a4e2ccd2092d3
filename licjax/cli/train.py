"""licjax train."""

import argparse
import logging
import shlex
from pathlib import Path
from time import monotonic

import jax
from tqdm import tqdm

from licjax.cli.compilation import cache_compilations
from licjax.cli.messages import progress_bar
from licjax.training import loop
from licjax.training.config_files import load_config

_log = logging.getLogger(__name__)

_LONG_SECONDS = 3600
_SMOOTHING = 0.05


def train(arguments: argparse.Namespace) -> None:
    config = load_config(
        arguments.config, quick=arguments.quick, steps=arguments.steps, overrides=arguments.overrides
    )
    workdir = arguments.workdir or Path("runs") / (Path(arguments.config).stem + "-quick" * arguments.quick)
    cache_compilations()
    display = _Display(config.steps, suggest_quick=not arguments.quick and jax.default_backend() == "cpu")
    try:
        loop.train(config, workdir, data=arguments.data, on_step=display.show)
    finally:
        display.close()
    _log.info(f"to score it: licjax evaluate --ckpt {shlex.quote(str(workdir))}")


class _Display:
    """The progress bar. It opens after the first step, so that compilation does not distort the time left."""

    def __init__(self, steps: int, *, suggest_quick: bool) -> None:
        self._steps, self._suggest_quick = steps, suggest_quick
        self._bar: tqdm | None = None
        self._means: dict[str, float] = {}
        self._opened = 0.0

    def show(self, progress: loop.Progress) -> None:
        for name, value in progress.scores.items():
            self._means[name] = (1 - _SMOOTHING) * self._means.get(name, value) + _SMOOTHING * value
        figures = "loss {loss:.3f}, {bpp:.3f} bpp, PSNR {psnr:.2f} dB".format(**self._means)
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
            self._bar.close()
