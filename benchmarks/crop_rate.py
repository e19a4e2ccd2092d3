"""How many crops of 256×256 a second a folder of 2040×1356 PNGs gives, if it is too large for memory.

    python -m benchmarks.crop_rate PHOTO...

The folder is 400 links to files that are made of these photos, mirrored to that size.
"""

import itertools
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.processes import mirror
from licjax.codec.workers import core_count
from licjax.training.crop_pool import CropPool
from licjax.training.data import TrainingData

_SIZE, _SIDE, _BATCH, _STEPS, _LINKS = (1356, 2040), 256, 8, 1300, 400


def main(photos: list[str]) -> None:
    with tempfile.TemporaryDirectory() as made, tempfile.TemporaryDirectory() as folder:
        files = [
            mirror(Path(photo), *_SIZE, Path(made, f"{index}.png")) for index, photo in enumerate(photos)
        ]
        for index, file in zip(range(_LINKS), itertools.cycle(files)):
            os.link(file, Path(folder, f"{index}.png"))
        pool = CropPool.of(_SIZE[0] * _SIZE[1], _SIDE, _BATCH)
        batches = TrainingData(Path(folder), _SIDE).batches(_BATCH, 0, 0, _STEPS)
        times = [time.perf_counter(), *(time.perf_counter() for _ in batches)]
    filled = 2 * pool.slots // _BATCH
    rate = _BATCH * (_STEPS - 2 * filled) / (times[-1 - filled] - times[filled])
    print(f"{core_count()} cores: {rate:.0f} crops a second, after {times[filled] - times[0]:.1f} s")
    print(f"each decoding gives {pool.rounds} crops, {pool.slots} apart")
    print(f"the process took at most {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")


if __name__ == "__main__":
    main(sys.argv[1:])
