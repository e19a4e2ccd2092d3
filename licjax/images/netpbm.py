"""PPM and PGM with any maximum value, which Pillow decodes one sample at a time in Python."""

import os
import re
from typing import BinaryIO

import numpy as np
from PIL import ImageFile

from licjax.errors import LicjaxError
from licjax.images.extras import FRAMES_DROPPED
from licjax.images.formats import CUT_SHORT, damaged
from licjax.images.metadata.findings import Findings
from licjax.images.metadata.record import COMMENT
from licjax.images.picture import Picture
from licjax.images.samples import assemble, convert_samples, depth_notices, picture_of_deep, to_8_bits
from licjax.images.source import Source, pillow_image, source_of
from licjax.images.stored import Deep


def open_source(file: BinaryIO, findings: Findings) -> Source:
    image = pillow_image(file, "PPM")
    header = findings.read("text", file, range(image.tile[0].offset))
    findings.add_text(COMMENT, b"\n".join(re.findall(rb"# ?([^\r\n]*)", header)))
    return source_of(image, lambda: _decode(image, file))


def _decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    if image.mode == "1":
        return convert_samples(image)
    start = image.tile[0].offset
    file.seek(0)
    magic, *_, maximum = re.sub(rb"#[^\r\n]*[\r\n]", b"", file.read(start)).split()
    white = int(maximum)
    if magic in (b"P2", b"P3"):
        picture = convert_samples(image)
        return Picture(picture.pixels, picture.alpha, notices=depth_notices(white))

    dtype = np.dtype(">u2" if white > 255 else "u1")
    row_bytes = image.width * len(image.getbands()) * dtype.itemsize
    end = start + image.height * row_bytes
    if file.seek(0, os.SEEK_END) < end:
        raise LicjaxError(CUT_SHORT)

    def read_rows(top: int, bottom: int) -> np.ndarray:
        file.seek(start + top * row_bytes)
        samples = np.frombuffer(file.read((bottom - top) * row_bytes), dtype)
        if samples.max() > white:
            raise damaged(f"a sample is above the stated maximum of {white}")
        return samples.reshape(bottom - top, image.width, -1)

    if white > 255:
        picture = picture_of_deep(Deep(read_rows(0, image.height).astype(np.uint16), white))
    else:
        picture = assemble(image.height, image.width, lambda *rows: to_8_bits(read_rows(*rows), white))
    picture = picture.with_notices(*depth_notices(white))
    file.seek(end)
    if re.match(rb"\s*P[1-6]\s", file.read(8)):
        return picture.with_notices(FRAMES_DROPPED)
    return picture
