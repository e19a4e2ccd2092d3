"""Watching a run: running means, validation on held-out photos, and TensorBoard."""

import functools
import logging
from pathlib import Path

import jax
import numpy as np
from tensorboardX import SummaryWriter

from licjax.compilation.compiler import float32_products
from licjax.models.capabilities import level_count
from licjax.models.model import Params
from licjax.training.config import Config
from licjax.training.data import Batch
from licjax.training.devices import is_leader
from licjax.training.objective import Scores, score
from licjax.training.pace import Pace

_log = logging.getLogger(__name__)

_SHOWN = 4


class Monitor:
    """Of several hosts, only the leader validates and writes."""

    def __init__(self, config: Config, folder: Path, held_out: Batch, first_step: int, pace: Pace) -> None:
        self._config, self._held_out, self._pace = config, held_out, pace
        self._score = jax.jit(functools.partial(score, config))
        # Whatever a killed run logged after its last checkpoint is hidden.
        self._writer = SummaryWriter(
            str(folder.resolve()), purge_step=first_step + 1, flush_secs=30, write_to_disk=is_leader()
        )
        self._unlogged: dict[str, list[float]] = {}

    def record(self, step: int, scores: Scores, learning_rate: float) -> dict[str, float]:
        """Takes the scores of a finished step, and returns their means over its batch."""
        named = jax.device_get(scores)._asdict()
        means = {name: float(np.mean(values)) for name, values in named.items() if values is not None}
        for name, value in means.items():
            self._unlogged.setdefault(name, []).append(value)
        if step % self._config.log_every == 0 or step == self._config.steps:
            for name, values in self._unlogged.items():
                self._writer.add_scalar(f"train/{name}", np.mean(values), step)
            self._writer.add_scalar("train/learning_rate", learning_rate, step)
            if reading := self._pace.reading():
                for name, value in reading._asdict().items():
                    self._writer.add_scalar(f"pace/{name}", value, step)
            self._unlogged.clear()
        return means

    def validate(self, step: int, params: Params) -> None:
        """Scores the held-out crops with true rounding, each at its own level. Rates are estimates."""
        if not is_leader():
            return
        count, local = len(self._held_out), jax.tree.map(lambda x: x.addressable_data(0), params)
        levels = ((np.arange(count) + 0.5) / count * level_count(self._config.model)).astype(np.int32)
        pairs = zip(self._held_out[:, None], levels[:, None], strict=True)
        with float32_products():
            results = jax.device_get([self._score(local, crop, level) for crop, level in pairs])
        means = Scores(*np.mean([result.scores for result in results], axis=(0, 2)))
        for name, value in means._asdict().items():
            self._writer.add_scalar(f"validation/{name}", value, step)
        decoded = np.clip(
            np.nan_to_num(np.hstack([result.reconstruction[0] for result in results[:_SHOWN]])), 0, 1
        )
        sheet = np.vstack(
            [np.hstack(list(self._held_out[:_SHOWN, ..., :3])), np.round(decoded * 255).astype(np.uint8)]
        )
        self._writer.add_image("validation/original_above_reconstruction", sheet, step, dataformats="HWC")
        line = f"step {step}: validation loss {means.loss:.4f}, {means.bpp:.4f} bpp, {means.psnr:.2f} dB"
        if pace := self._pace.reading():
            line += f"; {pace.pictures_per_second:.1f} pictures/s, {pace.waiting_share:.0%} waiting for input"
        _log.info(line)

    def close(self) -> None:
        self._writer.close()
