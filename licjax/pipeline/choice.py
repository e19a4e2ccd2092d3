"""Chooses between lossy and lossless coding, for the commands, the library and the Pillow plugin alike."""

import dataclasses
import zlib
from typing import Any

import numpy as np

from licjax.codec import rate
from licjax.codec.container import Container
from licjax.errors import LicjaxError
from licjax.images import Picture
from licjax.images.guards import Doubt, Loss
from licjax.images.picture import Original
from licjax.pipeline.pipeline import Pipeline
from licjax.pipeline.sample_kinds import kind_of
from licjax.pipeline.shown import needs_its_depth

_BAND_ROWS, _SAMPLE_BYTES = 8, 1 << 18
# By how many times the lossless model may beat zlib: on flat drawings, and on all else.
_GAIN_IF_FLAT, _GAIN = 6, 1.7
_GAIN_IF_JPEG = 1.6  # And by how many times a whole JPEG may shrink.
_ERASED = "8 bits would erase what its deep samples hold"


def compress(
    pipeline: Pipeline, picture: Picture, *, is_named: bool, **request: Any
) -> tuple[Container, tuple[str, ...]]:
    """Codes a picture, and returns the file's contents with the notices that hold for it.

    The default model leaves a picture to the lossless one if 8 bits would erase it. If the caller has named
    neither a model nor a rate, it also does so if that gives the smaller file.
    A JPEG that is coded losslessly is kept whole.
    """
    rate.check_request(pipeline.bundle.model, **request)
    jpeg = picture.original if picture.original and picture.original.jpeg and pipeline.jpeg else None

    def whole_jpeg(original: Original) -> tuple[Container, tuple[str, ...]]:
        container, notices = pipeline.encode_jpeg(original, picture.pixels.shape)
        return container, (*(x for x in picture.notices if isinstance(x, Doubt)), *notices)

    if jpeg and pipeline.is_lossless:
        return whole_jpeg(jpeg)
    whole = picture.in_full_depth()
    is_exact = not any(isinstance(notice, Loss) for notice in whole.notices)
    if not pipeline.is_lossless and needs_its_depth(picture):
        if request.get("bpp") or not pipeline.lossless:
            raise LicjaxError(f"{_ERASED}; compress it with --lossless")
        container = pipeline.lossless.encode(dataclasses.replace(whole, notices=())).container
        return container, (*whole.notices, f"coded losslessly, since {_ERASED}")
    files = [(container := pipeline.encode(picture, **request).container, pipeline.notices_of(picture))]
    is_free = not is_named and all(request.get(name) is None for name in ("quality", "bpp", "tune"))
    if is_free and is_exact and _least_lossless_bytes(whole) < len(container.payload) and pipeline.lossless:
        files.append((pipeline.lossless.encode(whole).container, whole.notices))
    if is_free and jpeg and len(jpeg.jpeg) < _GAIN_IF_JPEG * len(container.pack()):
        files.append(whole_jpeg(jpeg))
    return min(reversed(files), key=lambda file: len(file[0].pack()))


def _least_lossless_bytes(picture: Picture) -> float:
    """Guesses low at the lossless size, from zlib on a few bands of rows. That quickly rules photos out."""
    samples, _ = kind_of(picture).split(picture)
    step = max(samples.nbytes // _SAMPLE_BYTES, 1)
    bands = samples[np.arange(len(samples)) // _BAND_ROWS % step == 0]
    changes = np.diff(bands, axis=1, prepend=bands[:, :1])
    size = min(len(zlib.compress(x.tobytes())) for x in (bands, changes)) * len(samples) / len(bands)
    return size / (_GAIN_IF_FLAT if changes.any(axis=2).mean() < 0.5 else _GAIN)
