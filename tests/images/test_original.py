"""All of a file but its pixels comes back in the source's format, or beside it."""

import dataclasses
import functools
import io
import struct

import numpy as np
import pytest
import tagged
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from licjax.images import xmp
from licjax.images.guards import CHANNELS_DROPPED, FRAMES_DROPPED
from licjax.images.reading import read_original
from licjax.images.writing import encode_original, encode_picture

CLIP = tagged.box(b"ftyp", b"mp42\0\0\0\0") + tagged.box(b"mdat", b"a few seconds of video")


def restored(data, suffix=".bin", *, noise=0):
    """As after lossy coding: with noise, and without the stored samples."""
    picture = read_original(data, suffix)
    if noise:
        change = np.random.default_rng(0).integers(-noise, noise + 1, picture.pixels.shape)
        picture = dataclasses.replace(
            picture, pixels=np.uint8((picture.pixels + change).clip(0, 255)), stored=None
        )
    return encode_original(picture, pytest.fail)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_pixels_go_back_as_they_lay_so_that_every_tag_stays_true(smooth, kind, orientation):
    data = tagged.encoded(smooth, kind, exif=tagged.exif(orientation), lossless=True, quality=95)
    again, beside = restored(data)
    images = [Image.open(io.BytesIO(x)) for x in (data, again)]
    assert [x.getexif()[274] for x in images] == [orientation] * 2 and not beside
    assert_allclose(*(np.asarray(x, int) for x in images), atol=3 if kind == "JPEG" else 0)


@pytest.mark.parametrize("options", [{}, {"progressive": True, "optimize": True}, {"quality": 30}])
def test_a_gain_map_and_a_clip_keep_their_offsets(smooth, options):
    gain = Image.fromarray(smooth[::2, ::2, [0, 0, 0]])
    packet = tagged.xmp(b' hdrgm:GainMapMax="2"')
    data = tagged.encoded(smooth, "MPO", save_all=True, append_images=[gain], xmp=packet, **options) + CLIP
    again, beside = restored(data, noise=3)
    start = data.rindex(b"\xff\xd8")
    assert again[start:] == data[start:] and packet in again and not beside
    for index, expected in enumerate((smooth, gain)):
        image = Image.open(io.BytesIO(again))
        image.seek(index)
        assert_allclose(np.asarray(image, int), expected, atol=(25, 12)[index])
    notices = []
    assert b"hdrgm" not in encode_picture(read_original(data, ".jpg"), ".png", notices.append)
    assert "--format original" in notices[0]


def test_a_jpeg_whose_tables_come_first_or_that_is_rgb_is_still_sound(smooth):
    data = tagged.encoded(smooth, "JPEG", keep_rgb=True, quality=95)
    scan, late = data.index(b"\xff\xda"), tagged.segment(0xE2, b"MPF\0late")
    again, _ = restored(data[:scan] + late + data[scan:] + CLIP)
    assert again.index(late) == scan and len(again) == len(data + late + CLIP)
    assert_allclose(read_original(again, ".jpg").pixels, smooth, atol=8)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib", "tile": (16, 16)}, {"bigtiff": True}])
def test_a_tiff_keeps_its_layers_preview_and_depth(smooth, options):
    layers, file = b"Adobe Photoshop Document Data Block\0" + bytes(range(256)), io.BytesIO()
    with tifffile.TiffWriter(file, bigtiff=options.get("bigtiff", False)) as writer:
        rest = {name: x for name, x in options.items() if name != "bigtiff"}
        writer.write(smooth * np.uint16(257), extratags=[(37724, 7, len(layers), layers)], **rest)
        writer.write(smooth[::4, ::4], subfiletype=1)
    with tifffile.TiffFile(io.BytesIO(restored(file.getvalue(), noise=1)[0])) as result:
        assert result.pages[0].tags[37724].value == layers
        assert_allclose(result.pages[0].asarray(), smooth * 257.0, atol=257)
        assert_array_equal(result.pages[1].asarray(), smooth[::4, ::4])


def test_a_tiffs_maker_note_finds_its_values_or_is_left_out(smooth):
    data = tagged.with_maker_note(tagged.encoded(smooth, "TIFF"), at=30_000)
    assert tagged.lens_in(restored(data)[0]) == tagged.LENS
    assert tagged.LENS not in encode_picture(read_original(data, ".tif"), ".png", lambda _: None)


def test_a_tiffs_spare_channels_and_its_stacks_are_noticed(noise):
    for samples, options, notice in (
        (noise, {"photometric": "rgb", "extrasamples": [0]}, CHANNELS_DROPPED),
        (noise.T, {"imagej": True, "truncate": True}, FRAMES_DROPPED),
        (noise.T, {"volumetric": True, "photometric": "minisblack"}, FRAMES_DROPPED),
    ):
        tifffile.imwrite(file := io.BytesIO(), samples, **options)
        assert read_original(file.getvalue(), ".tif").notices == (notice,)


@pytest.mark.parametrize("kind", ["PNG", "GIF", "TIFF", "WEBP", "AVIF"])
def test_of_several_frames_the_shell_keeps_none(noise, kind):
    first, second = (Image.fromarray(noise[..., x]) for x in (0, 1))
    data = tagged.encoded(first, kind, save_all=True, append_images=[second], lossless=True, speed=10)
    picture = read_original(data, ".bin")
    assert FRAMES_DROPPED in picture.notices and len(picture.original.shell.data.replace(b"\0", b"")) < 300
    assert getattr(Image.open(io.BytesIO(restored(data)[0])), "n_frames", 1) == 1


def test_a_palette_that_became_colours_takes_its_background_along(smooth):
    data = tagged.encoded(Image.fromarray(smooth).quantize(9), "PNG")
    at = data.index(b"IDAT") - 4
    data = data[:at] + tagged.chunk(b"bKGD", b"\3") + data[at:]
    exact, lossy = restored(data)[0], restored(data, noise=1)[0]
    assert exact.index(b"PLTE") < exact.index(b"bKGD") < exact.index(b"IDAT") and b"bKGD" not in lossy
    assert [Image.open(io.BytesIO(x)).mode for x in (exact, lossy)] == ["P", "RGB"]


@pytest.mark.parametrize("kind", ["AVIF", "HEIF", "JXL", "JPEG2000", "BMP", "PPM", "GIF", "QOI"])
def test_other_formats_get_their_further_parts_beside_them(smooth, kind):
    if kind in ("HEIF", "JXL"):
        pytest.importorskip(f"pillow_{kind.lower()}")
    options = {"use_container": True, "lossless": True, "speed": 10}
    data = tagged.heic(smooth) if kind == "HEIF" else tagged.encoded(smooth, kind, **options)
    alone, nothing = restored(data)
    again, beside = restored(data + tagged.box(b"mpvd", CLIP))
    assert (nothing, again) == (b"", alone) and beside.endswith(CLIP) and data[-60:-20] not in beside
    film = CLIP + tagged.box(b"moov", b"its index") + tagged.box(b"meta", b"its place")
    assert restored(data + film)[1].endswith(film)
    picture = read_original(again, ".bin")
    assert picture.original.format == kind and np.abs(picture.pixels - smooth.astype(int)).mean() < 4


def open_ended(data):
    """Gives the last box of a JPEG XL the size 0, which means "to the end of the file"."""
    at = data.index(b"jxlc") - 4
    return data[:at] + bytes(4) + data[at + 4 :]


TRAILED = {
    **{
        kind: functools.partial(tagged.encoded, kind=kind)
        for kind in ("JPEG2000", "BMP", "GIF", "QOI", "PPM")
    },
    "AVIF": lambda x: tagged.encoded(x, "AVIF", speed=10),
    "HEIF": tagged.heic,
    "JXL": lambda x: tagged.encoded(x, "JXL", effort=1, use_container=True),
    "JXL without boxes": lambda x: tagged.encoded(x, "JXL", effort=1),
    "JXL in a box of size 0": lambda x: open_ended(tagged.encoded(x, "JXL", effort=1, use_container=True)),
    "TGA": lambda x: tagged.encoded(x, "TGA"),
    "TGA of runs, without a footer": lambda x: tagged.encoded(x, "TGA", rle=True)[:-26],
    "PPM as text": lambda _: b"P2 2 1 255\n1 2\n",
}


@pytest.mark.parametrize("kind", TRAILED)
def test_a_trailer_of_any_length_lies_beside_the_picture(smooth, kind):
    if (name := kind.split()[0]) in ("HEIF", "JXL"):
        pytest.importorskip(f"pillow_{name.lower()}")
    data = TRAILED[kind](smooth)
    assert read_original(data, ".tga").original.shell.data == b""
    for trailer in (b"!", b"a trail", b"an eight", b"an eight\0\0", bytes(8) + b"after zeros"):
        shell = read_original(data + trailer, ".tga").original.shell
        assert shell.has_more and shell.data.endswith(trailer) and not shell.data.startswith(data)
    assert restored(data + trailer, ".tga")[1] == shell.data


def test_a_further_item_of_a_heic_decodes_from_the_file_beside_it(smooth):
    heif = pytest.importorskip("pillow_heif")
    data = tagged.heic(np.tile(smooth, (2, 2, 1)), thumbnails=[56], exif=tagged.exif(1))
    again, beside = restored(data, ".heic")
    assert tagged.DATE.encode() in again and len(beside) == len(data)
    # With the main picture's bytes zeroed and all else in place, each item is where the file says.
    changed = np.flatnonzero(np.frombuffer(data, np.uint8) != np.frombuffer(beside, np.uint8))
    assert (
        not any(beside[changed[0] : changed[-1] + 1])
        and heif.open_heif(io.BytesIO(beside)).info["thumbnails"]
    )


def test_a_gif_keeps_its_indices_and_its_transparency(smooth):
    data = tagged.encoded(Image.fromarray(smooth).quantize(200), "GIF", transparency=7)
    assert_array_equal(*(Image.open(io.BytesIO(x)).convert("RGBA") for x in (data, restored(data)[0])))


def test_a_tgas_extension_area_is_kept(smooth):
    data = tagged.encoded(smooth, "TGA")
    data = data[:-26] + b"the author" + struct.pack("<II", len(data) - 26, 0) + data[-18:]
    assert b"the author" in restored(data, ".tga")[1]


def with_bmp_trailer(data):
    return data[:2] + struct.pack("<I", len(data) + 8) + data[6:] + b"kept bit"


@pytest.mark.parametrize(
    "make",
    [
        lambda x: tagged.encoded(Image.fromarray(x).convert("CMYK"), "TIFF") + b"kept bit",
        lambda x: tagged.encoded(
            x, "AVIF", speed=10, exif=tagged.exif(), xmp=tagged.xmp(b' crs:CropTop="kept bit"')
        ),
        lambda x: tagged.encoded(x, "JPEG2000", comment="kept bit"),
        lambda x: with_bmp_trailer(tagged.encoded(x, "BMP")),
    ],
    ids=["trailer of CMYK", "geometry of a turned AVIF", "comment of JPEG 2000", "trailer of BMP"],
)
def test_what_the_written_picture_cannot_hold_lies_beside_it(smooth, make):
    assert b"kept bit" in restored(make(smooth))[1]


def test_stripping_keeps_a_formats_suffix_but_no_other_part_of_the_name(smooth):
    data = tagged.encoded(smooth, "PNG")
    found = [read_original(data, x).stripped().original.suffix for x in (".PNG", ".Smith in Berlin")]
    assert found == [".PNG", ""]


def test_a_turn_mirrors_a_region_in_any_notation_and_drops_a_panoramas_crop():
    packet = tagged.xmp(b' stArea:x="1.0E-2" stArea:y=".2" GPano:CroppedAreaLeftPixels="7"')
    assert xmp.upright(packet, 3) == tagged.xmp(b' stArea:x="0.990000" stArea:y="0.800000"')
