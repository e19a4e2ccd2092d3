import dataclasses
import io
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import tagged
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, IptcImagePlugin, PngImagePlugin

from licjax.images import Picture, exif, read_picture, read_size, xmp
from licjax.images.metadata import Metadata, Text
from licjax.images.reading import read_original
from licjax.images.writing import encode_original, encode_picture

HOLDS = {
    ".jpg": "EXIF XMP IPTC text resolution",
    ".png": "EXIF XMP IPTC text resolution",
    ".tif": "EXIF XMP IPTC resolution",
    ".webp": "EXIF XMP resolution",
    ".avif": "EXIF XMP resolution",
    ".bmp": "resolution",
    ".ppm": "",
}


@pytest.fixture
def written(save):
    def write(picture, suffix):
        notices = []
        return save(encode_picture(picture, suffix, notices.append), f"out{suffix}"), notices

    return write


@pytest.mark.parametrize("suffix", HOLDS)
def test_each_format_gets_what_it_can_hold_and_the_rest_is_named(save, smooth, written, suffix):
    source = read_picture(save(tagged.jpeg(smooth), "a.jpg"))
    assert source.metadata.kinds() == HOLDS[".jpg"].split() and source.notices == ()
    path, notices = written(source, suffix)
    result, held = read_picture(path), HOLDS[suffix].split()
    assert (result.metadata.kinds(), result.notices) == (held, ())
    assert_allclose(result.pixels, smooth, atol=12)
    for kind, field in (("XMP", "xmp"), ("IPTC", "iptc"), ("text", "text"), ("resolution", "dpi")):
        assert (getattr(result.metadata, field) == getattr(source.metadata, field)) == (kind in held)
        assert (kind in "".join(notices)) == (kind not in held)
    if "EXIF" in held:
        assert tagged.facts(path) == tagged.FACTS
        assert "Été à Zürich".encode() in path.read_bytes()
    if suffix == ".jpg":
        assert IptcImagePlugin.getiptcinfo(Image.open(path))[2, 120] == b"A caption"


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".avif", ".tif"])
def test_what_pillow_writes_is_read(save, smooth, suffix):
    picture = read_picture(save(smooth, f"a{suffix}", exif=tagged.exif(6, (56, 40)), dpi=(300, 150)))
    tags = exif.parse(picture.metadata.exif)
    assert [tags.number(tags.below(tags.main[exif.PHOTO])[tag]) for tag in (40962, 40963)] == [40, 56]
    assert tags.main.keys() - {*exif.RESOLUTION, exif.PHOTO, exif.PLACE} == {270, 271, 272}
    assert picture.metadata.dpi == (None if suffix in (".webp", ".avif") else (150, 300))


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".webp", ".avif", ".bmp"])
@pytest.mark.parametrize("dpi", [(600.0, 72.0), (96.52, 96.52), (254_000.0, 254_000.0)])
def test_any_resolution_returns(smooth, written, suffix, dpi):
    path, _ = written(Picture(smooth, metadata=Metadata(dpi=dpi)), suffix)
    assert read_picture(path).metadata.dpi == pytest.approx(dpi, abs=0.013)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".webp", ".avif"])
@pytest.mark.parametrize("at", [0, 600])
def test_a_maker_note_still_finds_its_values(save, smooth, written, at, suffix):
    tags = tagged.with_maker_note(tagged.little_endian(Orientation=6), at=at)
    data = tagged.encoded(smooth, "JPEG", exif=b"Exif\0\0" + tags, dpi=(300, 300))
    path, _ = written(read_picture(save(data, "a.bin")), suffix)
    tiff = path.read_bytes() if suffix == ".tif" else Image.open(path).info["exif"].removeprefix(b"Exif\0\0")
    assert tagged.lens_in(tiff) == tagged.LENS and path.stat().st_size < 10_000


@pytest.mark.parametrize(
    ("attribute", "element"),
    [
        (b" tiff:Orientation = '6'", b""),
        (b"", b'<Orientation xmlns="http://ns.adobe.com/tiff/1.0/">6</Orientation>'),
    ],
)
def test_other_spellings_of_a_stale_orientation_go_too(attribute, element):
    assert xmp.upright(tagged.xmp(attribute, element), 6) == tagged.xmp()


@pytest.mark.parametrize("has_note", [False, True])
def test_the_thumbnail_is_gone_with_its_bytes(save, smooth, has_note):
    tags = tagged.little_endian(Make="Canon", YResolution=1)
    tags = bytearray(tagged.with_maker_note(tags) if has_note else tags)
    main = int.from_bytes(tags[4:8], "little")
    struct.pack_into("<I", tags, main + 2 + 12 * tags[main], len(tags))
    tags += (
        struct.pack("<HHHIIHHII4x", 2, 513, 4, 1, len(tags) + 30, 514, 4, 1, 600)
        + b"\xff\xd8" * 3
        + b"secret" * 99
    )
    kept = read_picture(save(smooth, "a.jpg", exif=b"Exif\0\0" + tags)).metadata.exif
    assert b"Canon" in kept and b"secret" not in kept


def test_xmp_loses_what_would_lie_and_keeps_the_rest():
    stale = tagged.xmp(
        b' xmlns:t="http://ns.adobe.com/tiff/1.0/" t:Orientation="6"'
        b' GCamera:MotionPhoto="1" hdrgm:Version="1"',
        b"<exif:PixelXDimension>5</exif:PixelXDimension><xmp:Thumbnails><rdf:Alt/></xmp:Thumbnails>",
    )
    assert xmp.orientation_of(stale) == 6
    assert xmp.upright(stale, 6) == tagged.xmp(b' xmlns:t="http://ns.adobe.com/tiff/1.0/"')


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_marked_face_turns_with_the_picture(save, orientation):
    pixels = np.zeros((10, 20), np.uint8)
    pixels[1:3, 2:10] = 255
    area = tagged.xmp(b' tiff:Orientation="%d" stArea:x="0.3" stArea:y="0.2" stArea:w="0.4"' % orientation)
    picture = read_picture(save(pixels, "a.webp", xmp=area, lossless=True))
    rows, cols = np.nonzero(picture.pixels[..., 0])
    for axis, places, side in zip((b"y", b"x"), (rows, cols), picture.pixels.shape, strict=False):
        stated = float(picture.metadata.xmp.split(b'stArea:%b="' % axis)[1].split(b'"')[0])
        assert stated == pytest.approx((places.mean() + 0.5) / side)
    assert (b'stArea:h="0.4"' in picture.metadata.xmp) == (orientation > 4)


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_regions_that_cannot_be_turned_lose_their_place_and_keep_their_names(save, smooth, written, suffix):
    iptc = (
        b"<Iptc4xmpExt:RegionBoundary><Iptc4xmpExt:rbX>0.125</Iptc4xmpExt:rbX></Iptc4xmpExt:RegionBoundary>"
    )
    packet = tagged.xmp(b' MPReg:Rectangle="0.125, 0.2, 0.3, 0.4" MPReg:PersonDisplayName="Ann"', iptc)
    for orientation in (1, 6):
        picture = read_picture(save(smooth, "a.jpg", xmp=packet, exif=tagged.exif(orientation)))
        output = written(picture, suffix)[0].read_bytes()
        assert b"Ann" in output and output.count(b"0.125") == (2 if orientation == 1 else 0)


def test_png_text_keeps_its_language_and_encoding(save, smooth, written):
    info = PngImagePlugin.PngInfo()
    info.add_text("Author", "Zoë")
    info.add_text("parameters", "a cat " * 99, zip=True)
    info.add_itxt("Title", "夏", "ja", "題", zip=True)
    path, notices = written(read_picture(save(smooth, "a.png", pnginfo=info)), ".png")
    text = Image.open(path).text
    assert text == {"Author": "Zoë", "parameters": "a cat " * 99, "Title": "夏"} and not notices
    assert (text["Title"].lang, text["Title"].tkey) == ("ja", "題")
    assert "text other than comments" in written(read_picture(path), ".jpg")[1][0]


def test_imagemagicks_profiles_in_text_are_read(save, smooth):
    info = PngImagePlugin.PngInfo()
    for name, data in (("exif", tagged.exif()), ("iptc", tagged.IPTC), ("xmp", tagged.xmp())):
        info.add_text(f"Raw profile type {name}", f"\n{name}\n{len(data):8}\n{data.hex()}\n", zip=True)
    path = save(smooth, "a.png", pnginfo=info)
    assert read_picture(path).metadata.kinds() == ["EXIF", "XMP", "IPTC"] and read_size(path) == (56, 40)


def test_a_gif_keeps_its_comment_and_xmp(save, smooth):
    data = tagged.encoded(smooth, "GIF", comment="hello")
    packet = b"!\xff\x0bXMP DataXMP" + tagged.xmp() + b"\1" + bytes(range(255, -1, -1)) + b"\0"
    metadata = read_picture(save(data.replace(b"!\xfe\5", packet + b"!\xfe\5"), "a.gif")).metadata
    assert (metadata.xmp, metadata.text) == (tagged.xmp(), ((b"Comment", b"hello"),))


GEOTIFF = {33550: (0.5, 0.25, 0), 33922: (0, 0, 0, 8.5, 47.4, 0), 34264: tuple(range(16))}


@pytest.mark.parametrize(("orientation", "bigtiff"), [(1, False), (1, True), (3, False), (6, True)])
def test_a_geotiff_keeps_its_place_only_with_its_pixels_as_they_lay(smooth, orientation, bigtiff):
    tags = [(tag, "d", len(x), x) for tag, x in GEOTIFF.items()] + [(274, "H", 1, orientation)]
    tifffile.imwrite(file := io.BytesIO(), smooth, extratags=tags, bigtiff=bigtiff, compression="zlib")
    picture = read_original(file.getvalue(), ".tif")
    for data, pixels, is_placed in (
        (encode_original(picture, pytest.fail)[0], smooth, True),
        (encode_picture(picture, ".tif", pytest.fail), picture.pixels, orientation == 1),
    ):
        with tifffile.TiffFile(io.BytesIO(data)) as result:
            found = {tag: tuple(np.ravel(x.value)) for tag in GEOTIFF if (x := result.pages[0].tags.get(tag))}
            assert found == (GEOTIFF if is_placed else {})
            assert_array_equal(result.asarray(), pixels)


def test_what_is_too_long_for_one_jpeg_segment(smooth, written):
    long = tagged.xmp(elements=b"<xmp:Label>%b</xmp:Label>" % (b"0123456789" * 20_000))
    tags = tagged.little_endian(Make="Canon", ImageDescription="x" * 70_000)
    metadata = Metadata(tags, long, tagged.IPTC * 9000, (Text(b"Comment", b"y" * 70_000),))
    path, (notice,) = written(Picture(smooth, metadata=metadata), ".jpg")
    result = read_picture(path).metadata
    assert b"0123456789" * 20_000 in result.xmp and result.iptc == metadata.iptc
    assert b"".join(text.value for text in result.text) == b"y" * 70_000
    assert "largest EXIF tags" in notice and exif.parse(result.exif).main.keys() == {271}


def test_extended_xmp_joins_the_main_packet(save, smooth):
    guid, more = b"A" * 32, tagged.xmp(elements=b"<xmp:Label>far</xmp:Label>")
    extension = b"http://ns.adobe.com/xmp/extension/\0" + guid + struct.pack(">II", len(more), 0) + more
    main = tagged.xmp(b' xmpNote:HasExtendedXMP="%b" xmp:Nickname="near"' % guid)
    packet = read_picture(save(smooth, "a.jpg", xmp=main, extra=tagged.segment(0xE1, extension))).metadata.xmp
    assert [packet.count(x) for x in (b"far", b"near", b"</rdf:RDF>", guid)] == [1, 1, 1, 0]


def png_with(smooth, *chunks):
    data = tagged.encoded(smooth, "PNG")
    return data[:33] + b"".join(chunks) + data[33:]


def overlapping_tags():
    lines = b"".join(struct.pack("<HHII", 50_000 + tag, 7, 60_000, 8) for tag in range(4000))
    return (b"II*\0\x08\0\0\0" + struct.pack("<H", 4000) + lines).ljust(60_008, b"\0")


def test_deflated_text_and_tags_that_share_their_bytes_cannot_fill_the_memory(save, smooth):
    bomb = tagged.chunk(b"zTXt", b"a\0\0" + zlib.compress(bytes(6 * 10**7), 1))
    tags = tagged.segment(0xE1, b"Exif\0\0" + overlapping_tags())
    for path in (save(png_with(smooth, *[bomb] * 3), "a.png"), save(smooth, "a.jpg", extra=tags)):
        tracemalloc.start()
        picture = read_picture(path)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert picture.pixels.shape == smooth.shape and peak < 50_000_000


def test_a_damaged_chunk_costs_only_itself(save, smooth):
    good, bad = tagged.chunk(b"tEXt", b"a\0b"), tagged.chunk(b"tEXt", b"c\0d")[:-1] + b"?"
    others = [tagged.chunk(*x) for x in ((b"zTXt", b"e\0\7x"), (b"zTXt", b"f\0\0junk"), (b"pHYs", b"\0"))]
    picture = read_picture(save(png_with(smooth, bad, *others, good), "a.png"))
    assert (picture.metadata.text, picture.notices) == (((b"a", b"b"),), ())


def test_a_bad_profile_chunk_or_metadata_cut_short_costs_no_picture(save, smooth):
    profile = tagged.chunk(b"iCCP", b"a\0\0" + zlib.compress(b"profile"))[:-1] + b"?"
    damaged = read_picture(save(png_with(smooth, profile), "a.png"))
    cut = read_picture(
        save(tagged.encoded(smooth, "WEBP", lossless=True, exif=tagged.exif(1))[:-10], "a.webp")
    )
    assert_array_equal([damaged.pixels, cut.pixels], [smooth, smooth])
    assert "damaged colour profile" in damaged.notices[0]


@pytest.mark.filterwarnings("ignore::UserWarning:PIL")
@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "AVIF", "HEIC"])
def test_no_damage_to_exif_stops_reading_or_writing(save, smooth, kind):
    rng, sound = np.random.default_rng(0), tagged.exif(1)[6:]
    if kind == "HEIC":
        pytest.importorskip("pillow_heif")
        data = tagged.heic(smooth, exif=sound)
    else:
        data = tagged.encoded(smooth, kind, exif=b"Exif\0\0" + sound)
    start = data.index(sound[:8])
    size = len(sound) - 40
    for attempt in range(60):
        spoilt = np.frombuffer(data[start : start + size], np.uint8).copy()
        spoilt[rng.integers(size, size=4)] = rng.choice([0, 1, 5, 12, 255, rng.integers(256)], 4)
        changed = data[:start] + spoilt.tobytes() + data[start + size :]
        if kind == "PNG":
            changed = png_with(smooth, tagged.chunk(b"eXIf", changed[start : start + len(sound)]))
        picture = read_picture(save(changed, "a.bin"))
        assert sorted(picture.pixels.shape) == [3, 40, 56]
        suffix = (".jpg", ".png", ".tif", ".webp", ".avif")[attempt % 5]
        small = dataclasses.replace(picture, pixels=picture.pixels[:8, :8])
        assert np.asarray(Image.open(io.BytesIO(encode_picture(small, suffix, lambda _: None)))).shape == (
            8,
            8,
            3,
        )
