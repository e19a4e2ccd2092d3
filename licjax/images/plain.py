"""GIF, QOI and TGA, which Pillow reads rightly."""

import re
from typing import BinaryIO

from licjax.images.metadata.findings import Findings
from licjax.images.metadata.record import COMMENT
from licjax.images.source import Source, pillow_image, source_of


def open_source(name: str, file: BinaryIO, findings: Findings) -> Source:
    image = pillow_image(file, name)
    comment = image.info.get("comment") or image.info.get("id_section", b"").strip(b"\0 ")
    if findings.admit("text", len(comment)):
        findings.add_text(COMMENT, comment)
    if name == "GIF" and (label := image.info.get("extension")) and label[0] == b"XMP DataXMP":
        file.seek(label[1])
        packet = re.match(rb"[^\0\x01]*", file.read(image.tile[0].offset - label[1]))
        if packet and findings.admit("XMP", packet.end()):
            findings.add_xmp(packet[0])
    # No viewer turns these formats.
    return source_of(image)._replace(orientation=1)
