"""Cuts many crops from each photo that is decoded, for a folder that does not fit in memory.

The crops come in rounds, with one from each of the pool's slots. A photo stays in its slot for a fixed number
of rounds, and the slots take turns to get a new one. So a crop depends on its index alone.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt8

POOL_BYTES = 1 << 30
_MOST_SLOTS, _MOST_ROUNDS = 256, 128

Crops = UInt8[np.ndarray, "count side side channels"]


class CropPool(NamedTuple):
    slots: int
    """A multiple of the batch's size, so that each host has slots of its own."""
    rounds: int
    """How many crops each decoding gives."""

    @classmethod
    def of(cls, photo_pixels: float, side: int, batch_size: int) -> "CropPool":
        """Takes about as many crops as would cover a photo, and as many slots as the memory allows."""
        room = POOL_BYTES // (3 * side**2)
        rounds = max(min(int(photo_pixels / side**2), _MOST_ROUNDS, room // batch_size), 1)
        return cls(batch_size * max(min(room // rounds, _MOST_SLOTS) // batch_size, 1), rounds)

    def place(self, index: int) -> tuple[int, int]:
        """Returns the number of a crop's decoding, and which of its crops it is."""
        turn, slot = divmod(index, self.slots)
        generation, member = divmod(turn + self.rounds - 1 - slot * self.rounds // self.slots, self.rounds)
        return generation * self.slots + slot, member

    def batches(self, cut: Callable[[int], Crops], firsts: range, size: int, threads: int) -> Iterator[Crops]:
        """Yields `size` crops from each of these indices on. `cut` does the decoding of a given number."""
        held, ahead = dict[int, Future[Crops]](), iter(firsts)
        # Those decodings are begun that this many batches will need, which are about two for each thread.
        lead = math.ceil(2 * threads * self.rounds / size)
        pool = ThreadPoolExecutor(threads)
        try:
            for count, first in enumerate(firsts):
                for _, coming in zip(range(1 if count else lead), ahead, strict=False):
                    for number, _ in map(self.place, range(coming, coming + size)):
                        held[number] = held.get(number) or pool.submit(cut, number)
                places = list(map(self.place, range(first, first + size)))
                yield np.stack([held[number].result()[member] for number, member in places])
                for number in (number for number, member in places if member == self.rounds - 1):
                    del held[number]
        finally:
            pool.shutdown(cancel_futures=True)
