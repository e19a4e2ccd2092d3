"""Reads what a .lic file says of its picture, without decoding it and without JAX."""

import contextlib
import dataclasses
import zlib

import numpy as np

from licjax.codec.container import Container, Reader, chunk, malformed
from licjax.errors import LicjaxError
from licjax.images import Picture, jpeg
from licjax.images.guards import MAX_PIXELS, one_line_errors
from licjax.images.reading import open_source
from licjax.pipeline import metadata
from licjax.pipeline.sample_kinds import WholeJpeg

MOST_SKELETON_BYTES = 256 << 20


def holds_jpeg(container: Container) -> bool:
    return container.sample_kind == WholeJpeg.field


def described(container: Container) -> Picture:
    """Returns a file's profile and metadata in a picture without real pixels."""
    blank = Picture(
        np.broadcast_to(np.uint8(0), (container.height, container.width, 1 if container.grey else 3))
    )
    if not holds_jpeg(container):
        found, _ = metadata.metadata_of(container)
        return dataclasses.replace(blank, icc_profile=metadata.profile_of(container), metadata=found)
    data = container.payload if container.deflated else take_skeleton(Reader(container.payload))
    with contextlib.suppress(LicjaxError), one_line_errors(None, MAX_PIXELS):  # Such as a JPEG of 12 bits.
        source, blank = open_source(data, "", 2**32), blank.with_profile(jpeg.profile_in(data))
        return source._replace(decode=lambda: blank, is_upright=True).picture()
    return blank


def packed_skeleton(skeleton: bytes) -> bytes:
    """Packs a JPEG without the data of its scans, with which the payload of a whole JPEG begins."""
    packer = zlib.compressobj(9, wbits=-15, zdict=jpeg.USUAL)
    return chunk(packer.compress(skeleton) + packer.flush())


def take_skeleton(reader: Reader) -> bytes:
    unpacker = zlib.decompressobj(-15, jpeg.USUAL)
    with contextlib.suppress(zlib.error):
        skeleton = unpacker.decompress(reader.chunk(), MOST_SKELETON_BYTES + 1)
    if not unpacker.eof:
        raise malformed("its JPEG's segments do not unpack")
    return skeleton
