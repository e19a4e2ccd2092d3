"""Watches a run: its mean scores, its speed, and validation on held-out photos, all for TensorBoard too."""

import functools
import logging
from collections.abc import Iterator
from pathlib import Path
from time import monotonic

import jax
import numpy as np

from licjax.compilation.compiler import float32_products
from licjax.models.capabilities import level_count
from licjax.models.model import Params
from licjax.training.config import Config, is_transformation
from licjax.training.data import Batch
from licjax.training.devices import is_leader
from licjax.training.events import Events
from licjax.training.objective import Scores, score

_log = logging.getLogger(__name__)

_SHOWN = 4
_STARVED_SHARE, _STARVED_SECONDS = 0.25, 60


class Pace:
    """Measures how fast a run goes, and how long it waits for input."""

    def __init__(self, batch_size: int) -> None:
        self._batch_size, self._warned = batch_size, False
        self._pictures, self._seconds, self._waited = 0, 0.0, 0.0

    def timed(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """The clock runs from the third batch on, so that compilation does not count."""
        last = asked = monotonic()
        for count, batch in enumerate(batches):
            now = monotonic()
            if count > 2:
                self._pictures += self._batch_size
                self._seconds += now - last
                self._waited += now - asked
            is_starved = self._seconds > _STARVED_SECONDS and self._waited > _STARVED_SHARE * self._seconds
            if is_starved and not self._warned:
                self._warned = True
                _log.warning(
                    f"training waits for its input {self._waited / self._seconds:.0%} of the time; give it "
                    "more CPU cores, a local disk, or smaller pictures"
                )
            last = now
            yield batch
            asked = monotonic()

    def means(self) -> dict[str, float]:
        """Returns the means since this process began to train, or none before the clock has run."""
        totals = {"pictures_per_second": self._pictures, "waiting_share": self._waited}
        return {name: total / self._seconds for name, total in totals.items() if self._seconds}


class Monitor:
    """Logs a run's scores. Of several hosts, only the leader validates and writes."""

    def __init__(self, config: Config, folder: Path, held_out: Batch, first_step: int) -> None:
        self._config, self._held_out, self.pace = config, held_out, Pace(config.batch_size)
        self._score = jax.jit(functools.partial(score, config))
        self._events = Events(folder if is_leader() else None, first_step + 1)
        self._unlogged: dict[str, list[float]] = {}

    def record(self, step: int, scores: Scores, learning_rate: float) -> dict[str, float]:
        """Takes the scores of a finished step, and returns their means over its batch."""
        means = jax.device_get(scores).means()
        for name, value in means.items():
            self._unlogged.setdefault(name, []).append(value)
        if step % self._config.log_every == 0 or step == self._config.steps:
            since = {name: np.mean(values) for name, values in self._unlogged.items()}
            rate = {} if is_transformation(self._config.optimiser) else {"learning_rate": learning_rate}
            self._events.scalars("train", since | rate, step)
            self._events.scalars("pace", self.pace.means(), step)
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
            results = jax.device_get(
                [
                    self._score(local, crop, level, weight=float(self._config.distortion_weight))
                    for crop, level in pairs
                ]
            )
        means = jax.tree.map(lambda *x: np.concatenate(x), *(result.scores for result in results)).means()
        self._events.scalars("validation", means, step)
        originals = np.hstack(list(self._held_out[:_SHOWN, ..., :3]))
        decoded = np.nan_to_num(np.hstack([result.reconstruction[0] for result in results[:_SHOWN]]))
        sheet = np.vstack([originals, np.round(decoded.clip(0, 1) * 255).astype(np.uint8)])
        self._events.image("validation/original_above_reconstruction", sheet, step)
        line = f"step {step}: " + "validation loss {loss:.4f}, {bpp:.4f} bpp, {psnr:.2f} dB".format_map(means)
        if pace := self.pace.means():
            line += "; {pictures_per_second:.1f} pictures/s, {waiting_share:.0%} waiting for input".format(
                **pace
            )
        _log.info(line)

    def close(self) -> None:
        self._events.close()
