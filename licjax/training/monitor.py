"""Watching a run: running means, validation on held-out photos, and TensorBoard."""

import functools
import logging
from pathlib import Path

import jax
import numpy as np
from jaxtyping import UInt8
from tensorboardX import SummaryWriter

from licjax.models.model import Params
from licjax.training.config import Config
from licjax.training.step import Scores, score

_log = logging.getLogger(__name__)

_SHOWN = 4


class Monitor:
    def __init__(
        self, config: Config, folder: Path, held_out: UInt8[np.ndarray, "count crop crop 3"], first_step: int
    ) -> None:
        self._config, self._held_out = config, held_out
        self._score = jax.jit(functools.partial(score, config))
        # Whatever a killed run logged after its last checkpoint is hidden.
        self._writer = SummaryWriter(str(folder.resolve()), purge_step=first_step + 1, flush_secs=30)
        self._unlogged: list[dict[str, float]] = []

    def record(self, step: int, scores: Scores, learning_rate: float) -> dict[str, float]:
        """Takes the scores of a finished step, and returns their means over its batch."""
        means = {name: float(np.mean(values)) for name, values in jax.device_get(scores)._asdict().items()}
        self._unlogged.append(means)
        if step % self._config.log_every == 0 or step == self._config.steps:
            for name in means:
                self._writer.add_scalar(
                    f"train/{name}", np.mean([entry[name] for entry in self._unlogged]), step
                )
            self._writer.add_scalar("train/learning_rate", learning_rate, step)
            self._unlogged.clear()
        return means

    def validate(self, step: int, params: Params) -> None:
        """Scores the held-out crops with true rounding, each at its own level. Rates are estimates."""
        count = len(self._held_out)
        levels = ((np.arange(count) + 0.5) / count * self._config.model.levels).astype(np.int32)
        pairs = zip(self._held_out[:, None], levels[:, None], strict=True)
        results = jax.device_get([self._score(params, crop, level) for crop, level in pairs])
        means = Scores(*np.mean([scores for scores, _ in results], axis=(0, 2)))
        for name, value in means._asdict().items():
            self._writer.add_scalar(f"validation/{name}", value, step)
        decoded = np.clip(np.nan_to_num(np.hstack([images[0] for _, images in results[:_SHOWN]])), 0, 1)
        sheet = np.vstack(
            [np.hstack(list(self._held_out[:_SHOWN])), np.round(decoded * 255).astype(np.uint8)]
        )
        self._writer.add_image("validation/original_above_reconstruction", sheet, step, dataformats="HWC")
        _log.info(f"step {step}: validation loss {means.loss:.4f}, {means.bpp:.4f} bpp, {means.psnr:.2f} dB")

    def close(self) -> None:
        self._writer.close()
