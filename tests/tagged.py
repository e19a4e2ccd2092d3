"""Files and pictures for tests, made without licjax."""

import io
import struct
import zlib

import numpy as np
from PIL import ExifTags, Image, ImageDraw

DATE, LENS = "2020:02:29 12:34:56", b"Canon EOS Example\0"
IPTC = b"\x1c\x02\x00\x00\x02\x00\x04\x1c\x02\x78\x00\x09A caption"
XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="4"%b>%b'
    b"</rdf:Description></rdf:RDF></x:xmpmeta>"
)


def xmp(attributes=b"", elements=b""):
    return XMP % (attributes, elements)


def exif(orientation=6, size=None):
    tags = Image.Exif()
    tags.update({271: "Canon", 272: "Camera 1", 270: "Été à Zürich".encode(), 274: orientation})
    tags[0x8769] = {36867: DATE} | ({40962: size[0], 40963: size[1]} if size else {})
    tags[0x8825] = {1: "N", 2: (1.0, 2.0, 3.0), 3: "W", 4: (30.0, 0.0, 0.0)}
    return tags.tobytes()


def with_maker_note(tiff, at=None):
    """Appends a new main directory to a little-endian TIFF. Its note counts offsets from the header."""
    tiff = tiff.ljust(at or len(tiff) + len(tiff) % 2, b"\0")
    start, old = len(tiff), int.from_bytes(tiff[4:8], "little")
    note = (
        struct.pack("<HHHII4x", 1, 6, 2, len(LENS), start + 18) + LENS + b"II*\0" + struct.pack("<I", start)
    )
    photo = struct.pack("<HHHII4x", 1, 37500, 7, len(note), start)
    count = int.from_bytes(tiff[old : old + 2], "little")
    lines = [tiff[old + 2 + 12 * x : old + 14 + 12 * x] for x in range(count)]
    lines.append(struct.pack("<HHII", 0x8769, 4, 1, start + len(note)))
    main = struct.pack("<H", len(lines)) + b"".join(lines) + bytes(4)
    return b"II*\0" + struct.pack("<I", start + len(note) + len(photo)) + tiff[8:] + note + photo + main


def little_endian(**tags):
    made = Image.Exif()
    made.endian = "<"
    made.update({ExifTags.Base[name]: value for name, value in tags.items()})
    return made.tobytes()[6:]


def lens_in(tiff):
    """Follows the maker note's offset, as a camera maker's program would."""
    tags = Image.Exif()
    tags.load(tiff)
    start = int.from_bytes(tags.get_ifd(0x8769)[37500][10:14], "little")
    return tiff[start : start + len(LENS)]


def segment(marker, content):
    return bytes([0xFF, marker]) + (len(content) + 2).to_bytes(2) + content


def chunk(kind, content):
    return len(content).to_bytes(4) + kind + content + zlib.crc32(kind + content).to_bytes(4)


def box(kind, content):
    return (len(content) + 8).to_bytes(4) + kind + content


def encoded(pixels, kind, **options):
    file = io.BytesIO()
    (pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)).save(file, kind, **options)
    return file.getvalue()


def jpeg(upright, **options):
    """Stored on its side, and tagged fully."""
    resource = b"Photoshop 3.0\0" + b"8BIM\4\4\0\0" + len(IPTC).to_bytes(4) + IPTC + b"\0"
    usual = {"exif": exif(), "xmp": xmp(), "dpi": (300, 300), "comment": "hello", "quality": 95}
    return encoded(np.rot90(upright), "JPEG", extra=segment(0xED, resource), **usual | options)


def heic(pixels, **options):
    import pillow_heif

    file = io.BytesIO()
    pillow_heif.from_pillow(Image.fromarray(pixels)).save(file, quality=90, **options)
    return file.getvalue()


def facts(file):
    """The date, latitude and camera, as Pillow reads them."""
    with Image.open(file) as image:
        tags = image.getexif()
        assert tags.get(274, 1) == 1
        return tags.get_ifd(0x8769).get(36867), tags.get_ifd(0x8825).get(2), tags.get(272)


FACTS = (DATE, (1, 2, 3), "Camera 1")


def bmp(depth, compression=0, body=bytes(64), palette=b"\1\2\3\0\4\5\6\0"):
    header = struct.pack("<IiiHHIIiiII", 40, 4, 4, 1, depth, compression, len(body), 0, 0, 2, 0)
    return b"BM" + struct.pack("<I4xI", 62 + len(body), 62) + header + palette + body


def writing():
    """Red words on white, which are smaller losslessly."""
    image = Image.new("RGB", (128, 64), "white")
    ImageDraw.Draw(image).text((2, 2), "Sphinx of black quartz,\njudge my vow: 0123456789", "red")
    return np.asarray(image)
