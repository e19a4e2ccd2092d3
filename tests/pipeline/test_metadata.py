import zlib

import numpy as np
import pytest
import tagged

from licjax.codec.container import Container, chunk
from licjax.images import Picture
from licjax.images.reading import read_original
from licjax.images.writing import encode_original
from licjax.pipeline import metadata

PIXELS = np.zeros((8, 8, 3), np.uint8)


def container_with(**fields):
    return Container(fingerprint=b"abcd", height=8, width=8, payload=b"", **fields)


def test_the_xmp_of_a_file_without_a_source_comes_back_byte_for_byte():
    """Such a file has no shell, so this is its only copy of what a reader would now leave to the shell."""
    packet = tagged.xmp(b' hdrgm:Version="1" GCamera:MotionPhoto="1" crs:CropTop="0.5"') + b"\0"
    found, notices = metadata.metadata_of(container_with(metadata=zlib.compress(b"\2" + chunk(packet))))
    assert (found.kinds(), found.xmp, notices) == (["XMP"], packet, ())
    data, beside = encode_original(Picture(PIXELS, metadata=found), pytest.fail)
    assert data.startswith(b"\x89PNG") and packet in data and not beside


def test_a_source_comes_back_with_its_runs_of_zeros():
    picture = read_original(tagged.jpeg(PIXELS) + bytes(1000) + b"clip" + bytes(300), ".JPG")
    described, source = metadata.pack(picture)
    stored = container_with(source=source)
    assert described is None and metadata.metadata_of(stored) == (picture.metadata, ())
    assert metadata.whole_original_of(stored) == picture.original._replace(jpeg=b"")
