import dataclasses
import itertools
import tracemalloc
import zlib

import numpy as np
import PIL.Image
import pytest
import specimens
import tagged

from licjax.api.codec import Codec
from licjax.codec.container import Container, seal, unseal, varint
from licjax.errors import LicjaxError
from licjax.images import Picture, as_picture
from licjax.images.metadata import Metadata, Text
from licjax.images.writing import encode_picture
from licjax.loading.sources import read_bundle
from licjax.pipeline import deflate, metadata
from licjax.pipeline.pipeline import Pipeline
from licjax.pipeline.sample_kinds import kind_of

PLAIN = Container(fingerprint=b"abcd", height=512, width=768, payload=bytes(range(200)))
METADATA = Metadata(tagged.exif()[6:], tagged.xmp(), tagged.IPTC, (Text(b"Title", b"A"),), (300.0, 72.5))


def test_the_layout_is_the_documented_one():
    rest = bytes([12]) + b"abcd" + bytes([0x80, 6, 3, 2, 7]) + b"xyz"
    container = Container(fingerprint=b"abcd", height=3, width=768, level=7, payload=b"xyz")
    assert container.pack() == b"\x89LC\1" + zlib.crc32(b"\1" + rest).to_bytes(4) + rest


def test_every_field_comes_back():
    container = dataclasses.replace(
        PLAIN,
        grey=True,
        level=0,
        alpha=b"",
        icc_profile=b"profile",
        metadata=b"m",
        sample_kind=b"f",
        source=b"s",
    )
    assert Container.unpack(container.pack()) == container


def test_a_plain_header_takes_at_most_24_bytes():
    payload = bytes(3_000_000)
    assert len(
        dataclasses.replace(PLAIN, height=12_000, width=20_000, level=1000, payload=payload).pack()
    ) <= 24 + len(payload)


def test_every_cut_and_every_flipped_bit_is_refused():
    data = PLAIN.pack()
    for length in range(1, len(data)):
        with pytest.raises(LicjaxError, match="truncated"):
            Container.unpack(data[:length])
    for position, bit in np.ndindex(len(data), 8):
        flipped = data[:position] + bytes([data[position] ^ 1 << bit]) + data[position + 1 :]
        with pytest.raises(LicjaxError, match=r"not a \.lic file" if position < 3 else "damaged"):
            Container.unpack(flipped)
    with pytest.raises(LicjaxError, match="damaged"):
        Container.unpack(data + b"\0")


@pytest.mark.parametrize(
    "model",
    [
        pytest.param("minnen_joint", marks=specimens.group("minnen_joint")),
        pytest.param("photo", marks=specimens.group("test_shipped")),
    ],
)
def test_altered_files_with_a_valid_checksum_decode_or_are_refused_in_little_memory(model):
    pipeline = Pipeline(read_bundle(model)) if model == "photo" else specimens.pipeline(model)
    rng = np.random.default_rng(0)
    pixels = specimens.photo(40, 50)
    picture = Picture(pixels, alpha=pixels[..., 0], icc_profile=b"profile", metadata=METADATA)
    container, _ = pipeline.encode(picture, effort=0)
    body, codec = unseal(container.pack()), Codec(pipeline)
    codec.decompress(seal(body))

    def altered():
        at = rng.choice([rng.integers(4, 12), rng.integers(len(body)), len(body) - 1 - rng.integers(20)])
        yield body[:at]
        yield body[:at] + bytes([body[at] ^ 1 << rng.integers(8)]) + body[at + 1 :]
        yield body[:at] + varint(1 << int(rng.integers(14, 60))) + body[at + 1 :]
        yield body[:at] + rng.bytes(len(body) - at)

    bomb = zlib.compress(bytes(200_000_000), 1)
    files = [seal(changed) for _ in range(150) for changed in altered()] + [
        dataclasses.replace(container, **change).pack()
        for change in (
            {"height": 15_000, "width": 15_000},
            {"alpha": b"\0" + bomb},
            {"icc_profile": bomb},
            {"metadata": bomb},
            {"sample_kind": b"\1\xff\3\0" + bomb},
        )
    ]
    refused = 0
    tracemalloc.start()
    for file in files:
        try:
            assert codec.decompress(file).dtype == np.uint8
        except LicjaxError:
            refused += 1
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert refused > 0.8 * len(files)  # The rest have damage in their metadata only.
    assert peak < 50_000_000


def test_altered_metadata_costs_no_pixels_and_can_still_be_written():
    rng, pixels = np.random.default_rng(0), specimens.photo(8, 8)
    sound = zlib.decompress(metadata.pack(Picture(pixels, metadata=METADATA))[0])
    kinds = set()
    for attempt in range(300):
        spoilt = np.frombuffer(sound, np.uint8).copy()
        spoilt[rng.integers(len(sound), size=3)] = rng.choice([0, 1, 4, 5, 255], 3)
        try:
            field = zlib.compress(spoilt[: len(sound) - attempt % 2 * attempt])
            found, _ = metadata.metadata_of(dataclasses.replace(PLAIN, metadata=field))
        except LicjaxError as error:
            assert "upgrade" in str(error)
            continue
        kinds.add(len(found.kinds()))
        suffix = (".png", ".jpg", ".tif", ".webp", ".bmp")[attempt % 5]
        assert encode_picture(Picture(pixels, metadata=found), suffix, lambda _: None)
    assert kinds >= {1, 5}


def test_altered_palettes_decode_or_are_refused():
    pipeline, rng = specimens.pipeline("li_ccn_lossless"), np.random.default_rng(0)
    image = PIL.Image.fromarray(specimens.photo(20, 30)).quantize(5)
    kind = kind_of(as_picture(image))
    payload = kind.deflated(kind.split(as_picture(image))[0], to_beat=10**6)
    sound = Container(
        fingerprint=pipeline.bundle.fingerprint, height=20, width=30, deflated=True, payload=payload
    )
    picture, _ = pipeline.decode(dataclasses.replace(sound, sample_kind=kind.field))
    np.testing.assert_array_equal(picture.pixels, image.convert("RGB"))
    fields = [bytes([1, last, bands]) + rng.bytes((last + 1) * bands) for last, bands in np.ndindex(20, 6)]
    refused = 0
    for field, grey in itertools.product([*fields, b"", b"\1", b"\2", b"\3", b"\4", kind.field[:-1]], (0, 1)):
        try:
            assert pipeline.decode(dataclasses.replace(sound, sample_kind=field, grey=grey))[0].pixels.shape[
                :2
            ] == (
                20,
                30,
            )
        except LicjaxError:
            refused += 1
    assert refused == 2 * (len(fields) + 6) - 2 * 12  # Of 5 to 16 colours, with and without alpha.


@pytest.mark.parametrize("field", ["metadata", "sample_kind", "source"])
def test_a_newer_field_sets_a_flag_that_the_first_release_refuses(field):
    flags = unseal(dataclasses.replace(PLAIN, **{field: b"x"}).pack())[8]
    assert flags >= 32
    with pytest.raises(LicjaxError, match="upgrade"):
        Container.unpack(seal(b"abcd\1\1" + varint(256)))


def test_a_header_past_the_pixel_limit_is_refused():
    bundle = specimens.bundle("minnen_joint")
    huge = dataclasses.replace(PLAIN, fingerprint=bundle.fingerprint)
    with pytest.raises(LicjaxError, match="--max-pixels"):
        Pipeline(bundle, max_pixels=1000).decode(huge)


@pytest.mark.parametrize("kind", ["ramp", "noise", "mask"])
def test_alpha_is_kept_exactly(kind):
    rows, cols = np.indices((90, 70))
    noise = np.random.default_rng(0).integers(0, 256, rows.shape)
    alpha = {"ramp": rows * cols // 25, "noise": noise, "mask": 255 * (noise > 99)}[kind].astype(np.uint8)
    np.testing.assert_array_equal(deflate.unpack(deflate.pack(alpha), (90, 70)), alpha)
