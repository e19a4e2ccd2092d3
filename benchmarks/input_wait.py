"""For what share of the time the photo model's training step waits for its input, from a cold start.

python -m benchmarks.input_wait train
"""

import sys
import time
from pathlib import Path

import jax

from licjax.evaluation.trials import timed
from licjax.models.capabilities import initial_params
from licjax.training.config_files import load_config
from licjax.training.data import TrainingData
from licjax.training.step import fresh_state, make_step

_STEPS = 100


def main(folder: Path) -> None:
    config = load_config("photo")
    stage = max(config.stages, key=lambda x: x.steps)
    state, step = fresh_state(config, initial_params(config.model), stage), make_step(config, stage)
    data = TrainingData(folder, config.crop_size, by_area=config.crops_by_area)
    state, _ = jax.block_until_ready(step(state, data.validation()[: config.batch_size], 0, 1e-4))
    batches, waited, started = (
        data.batches(config.batch_size, config.seed, 0, _STEPS),
        0.0,
        time.perf_counter(),
    )
    for number in range(_STEPS):
        batch, seconds = timed(lambda: next(batches))
        state, _ = jax.block_until_ready(step(state, batch, number, 1e-4))
        waited += seconds
    total = time.perf_counter() - started
    print(f"{_STEPS} steps took {total:.1f} s, and waited for {100 * waited / total:.1f}% of that")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
