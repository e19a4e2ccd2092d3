"""Range-codes a JPEG's components with the model `jpeg`, in bands of rows that are coded side by side.

The host walks over a band's diagonals and gathers the surroundings, so one program serves every size.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from licjax.codec.container import malformed
from licjax.codec.workers import counted, side_by_side
from licjax.coder import max_stream_bytes, range_decoder, range_encoder, to_words
from licjax.coder.tables import SKIP
from licjax.compilation.compiler import host_device, on_host
from licjax.compilation.programs import program
from licjax.entropy import Logistic
from licjax.entropy.integers import integer_variables
from licjax.integer.fixed import ONE
from licjax.models import Params
from licjax.shipped.jpeg.model import GROUPS, SLOTS, Jpeg, Resolve
from licjax.shipped.jpeg.surroundings import LIMIT, SKEW, Band, Plane, Surroundings

_BAND_ROWS = 64
_LANES = 16, _BAND_ROWS  # How many blocks the decoder's programs take. A short diagonal gets the smaller.
_AT_ONCE = 256  # And the encoder's.
_TABLES = functools.partial(Logistic.tables, Logistic(np.int32(0), np.int32(0)))  # type: ignore[arg-type]


def bands_of(rows: int) -> list[slice]:
    count = -(-rows // _BAND_ROWS)
    return [slice(*ends) for ends in itertools.pairwise(rows * i // count for i in range(count + 1))]


class PlaneCoder:
    """Gives each band of each component a stream of its own."""

    def __init__(self, model: Jpeg, params: Params) -> None:
        self._model, self._variables = model, jax.device_put(integer_variables(params), host_device())

    def encode(self, planes: Sequence[Plane]) -> list[bytes]:
        def encode_band(index: int, rows: slice) -> bytes:
            band, count = Band(planes, index, rows), planes[index].blocks[rows].size // 64
            coded = np.full((2, count + _AT_ONCE, GROUPS, SLOTS), SKIP, np.int16)
            for start in range(0, count, _AT_ONCE):
                known = band.known(np.minimum(np.arange(start, start + _AT_ONCE), count - 1))
                coded[:, start : start + _AT_ONCE] = _written(self._model, self._variables, *known)
            coded[0, -1] = SKIP
            return range_encoder.encode(_TABLES(), *coded[:, _diagonals(band)].swapaxes(2, 3).reshape(2, -1))

        return _each_band("coding", encode_band, planes, [range(len(planes))])

    def decode(self, streams: Sequence[bytes], planes: Sequence[Plane]) -> None:
        """Fills in the blocks of the planes."""
        firsts = np.cumsum([0, *(len(bands_of(len(plane.blocks))) for plane in planes)])

        def decode_band(index: int, rows: slice) -> None:
            band, blocks, programs = Band(planes, index, rows), planes[index].blocks, dict[int, Any]()
            stream = streams[firsts[index] + bands_of(len(blocks)).index(rows)]
            # The coded number and the width of the interval, after the stream's first two words.
            cursor, used = np.array([int.from_bytes(stream[:4].ljust(4, b"\0")), 0], np.uint32), 4
            for diagonal in _diagonals(band):
                count = len(places := diagonal[diagonal >= 0])
                if not count:
                    continue
                lanes = next(x for x in _LANES if x >= count)
                around, level = band.around(np.resize(places, lanes))
                words = to_words(stream[used : used + max_stream_bytes(64 * lanes)], 64 * lanes)
                given = self._variables, around, np.arange(lanes) < count, words, cursor
                programs[lanes] = programs.get(lanes) or _read.prepare(self._model, *given)
                cursor, position, values = map(np.array, programs[lanes](*given))
                values[:, 0] += level
                if np.abs(values[:count]).max() > LIMIT:
                    raise malformed("its coefficients are not those of a JPEG")
                band.blocks[places], used = values[:count], used + 2 * int(position)
            blocks[rows] = band.blocks[:-1].reshape(*band.shape, 64)

        _each_band("decoding", decode_band, planes, [[index] for index in range(len(planes))])


def _each_band(doing: str, code: Callable, planes: Sequence[Plane], rounds: list[Any]) -> list[Any]:
    """Applies `code(index, rows)`. The components of each round wait for those of the round before."""
    tasks = [[(index, rows) for index in x for rows in bands_of(len(planes[index].blocks))] for x in rounds]
    with on_host(), counted(doing, lambda task: code(*task), sum(map(len, tasks))) as work:
        return [result for some in tasks for result in side_by_side(work, some)]


def _diagonals(band: Band) -> Int[np.ndarray, "steps rows"]:
    """Returns the block that each row decodes in each step, or -1."""
    height, width = band.shape
    step, row = np.ogrid[: width + SKEW * (height - 1), :height]
    col = step - SKEW * row
    return np.where((col >= 0) & (col < width), row * width + col, -1)


def _run(
    model: Jpeg, variables: Params, around: Surroundings, resolve: Resolve, state: Any, given: Any
) -> Any:
    return model.bind(variables).entropy_model(around, ONE, resolve, state, given)


@program(static=1)
def _written(
    model: Jpeg, variables: Params, around: Surroundings, values: Int[Array, "blocks 64"]
) -> Int[Array, "2 blocks groups slots"]:
    """Returns each value's row and symbol."""

    def write(_: None, distribution: Logistic, given: Array) -> tuple[None, Array, Array]:
        return None, given, jnp.concatenate(distribution.write(given, jnp.ones(given.shape, bool)))

    _, coded = _run(model, variables, around, write, None, values.astype(jnp.int32))
    return jnp.moveaxis(coded, 0, 2).astype(jnp.int16)


@program(static=1)
def _read(
    model: Jpeg,
    variables: Params,
    around: Surroundings,
    used: Bool[Array, "lanes"],
    words: Array,
    cursor: Array,
) -> tuple[Array, Array, Int[Array, "lanes 64"]]:
    """Returns the range decoder's next cursor, how many words it has read, and the values."""

    def symbols(cursor: range_decoder.Cursor, rows: Array) -> tuple[range_decoder.Cursor, Array]:
        state, values = range_decoder.read(range_decoder.State(words, cursor), _TABLES(), rows.ravel())
        return state.cursor, values.reshape(rows.shape)

    def read(cursor: range_decoder.Cursor, distribution: Logistic, _: None) -> tuple[Any, Array, Array]:
        cursor, values = distribution.read(jnp.repeat(used[:, None], SLOTS, 1), cursor, symbols)
        return cursor, values, values

    first = range_decoder.Cursor(cursor[0], cursor[1], jnp.int32(0))
    (offset, width, position), values = _run(model, variables, around, read, first, None)
    return jnp.stack([offset, width]), position, jnp.moveaxis(values, 0, 2).reshape(-1, 64)
