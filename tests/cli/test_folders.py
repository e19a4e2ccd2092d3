"""What someone relies on who compresses a folder and then deletes the originals."""

import io
import json
import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageCms
import pytest
import specimens
import tagged
import tifffile

import licjax
from licjax.codec.container import Container
from licjax.images.profiles import adobe_rgb_profile, packed, tags_in
from licjax.loading.sources import read_bundle

MODEL = ("--model", "m.safetensors")
PHOTO = specimens.photo(33, 50)

pytestmark = pytest.mark.xdist_group("test_coding")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.safetensors").write_bytes(specimens.bundle_of(specimens.Plain()).to_bytes())
    Path("in").mkdir()


def names_in(folder):
    return {x.relative_to(folder).as_posix() for x in Path(folder).rglob("*") if x.is_file()}


def with_unknown_parts(kind, payloads, rng):
    """All payloads but the last are segments, chunks or tags at random places. The last is a trailer."""
    *inner, trailer = payloads
    if kind == "tif":
        tags = zip(rng.choice(range(60000, 65000), len(inner), replace=False).tolist(), inner, strict=True)
        options = {"compression": rng.choice([None, "zlib"]), "byteorder": rng.choice(["<", ">"])}
        tifffile.imwrite(
            file := io.BytesIO(), PHOTO, extratags=[(x, 7, len(y), y) for x, y in tags], **options
        )
        return file.getvalue() + trailer
    options = {"exif": tagged.exif(int(rng.integers(1, 9))), "progressive": bool(rng.integers(2))}
    data = tagged.encoded(PHOTO, kind.replace("jpg", "jpeg"), **options)
    for payload in inner:
        name, is_early = bytes(rng.integers(97, 123, 4).tolist()), rng.integers(2)
        if kind == "jpg":
            at, part = (
                20 if is_early else len(data) - 2,
                tagged.segment(int(rng.integers(0xE0, 0xF0)), payload),
            )
        elif kind == "png":
            at, part = 33 if is_early else len(data) - 12, tagged.chunk(name[:2] + b"X" + name[3:], payload)
        else:
            at, part = 30 if is_early else len(data), name + struct.pack("<I", len(payload)) + payload
            part += bytes(len(part) % 2)
            data = data[:4] + struct.pack("<I", len(data) + len(part) - 8) + data[8:]
        data = data[:at] + part + data[at:]
    return data + trailer


def test_every_unknown_part_returns_in_the_original_format_and_none_after_strip(licjax_cli):
    rng, payloads = np.random.default_rng(0), {}
    for name in (f"{number}.{kind}" for kind in ("jpg", "png", "webp", "tif") for number in range(5)):
        name = name.replace(".", name[-3:] + ".", 1)
        payloads[name] = [rng.bytes(rng.integers(12, 3000)) for _ in range(rng.integers(2, 6))]
        Path("in", name).write_bytes(with_unknown_parts(name.rpartition(".")[2], payloads[name], rng))
    for words, is_kept in (([], True), (["--strip"], False)):
        assert licjax_cli("compress", "in", "-o", "small", "--force", *words, *MODEL)[0] == 0
        assert (
            licjax_cli("decompress", "small", "-o", "out", "--format", "original", "--force", *MODEL)[0] == 0
        )
        assert names_in("out") == payloads.keys()
        for name, parts in payloads.items():
            data, source = Path("out", name).read_bytes(), PIL.Image.open(Path("in", name))
            assert [part in data for part in parts] == [is_kept] * len(parts), name
            assert PIL.Image.open(io.BytesIO(data)).format == source.format
            assert sorted(np.asarray(PIL.Image.open(io.BytesIO(data))).shape) == [3, 33, 50]
            assert (
                is_kept
                or len(Container.unpack(Path("small", name).with_suffix(".lic").read_bytes()).source) < 30
            )


def test_large_metadata_is_stored_once(licjax_cli):
    Path("a.jpg").write_bytes(tagged.jpeg(PHOTO, comment=np.random.default_rng(0).bytes(60_000)))
    assert licjax_cli("compress", "a.jpg", *MODEL)[0] == 0 and 60_000 < Path("a.lic").stat().st_size < 63_000


def test_parts_that_no_library_puts_back_lie_beside_the_picture(licjax_cli):
    clip = tagged.box(b"mpvd", b"a few seconds of video")
    Path("in/a.avif").write_bytes(tagged.encoded(PHOTO, "AVIF", speed=10) + clip)
    assert licjax_cli("compress", "in", "-o", "small", *MODEL)[0] == 0
    assert licjax_cli("decompress", "small", "-o", "out", "--format", "original", *MODEL)[0] == 0
    assert PIL.Image.open("out/a.avif").size == (50, 33) and Path("out/a.avif.parts").read_bytes().endswith(
        clip
    )
    assert "--format original" in licjax_cli("decompress", "small", "-o", "out", *MODEL)[2][0]
    assert (
        "AVIF" in licjax_cli("decompress", "small/a.lic", "-o", "b.png", "--format", "original", *MODEL)[2][0]
    )


def test_what_can_be_neither_kept_nor_coded_is_refused_unless_it_is_to_be_dropped(licjax_cli):
    pages = [PIL.Image.fromarray(x) for x in (PHOTO, 255 - PHOTO)]
    for name in ("pages.tif", "anim.gif"):
        pages[0].save(name, save_all=True, append_images=pages[1:])
    tifffile.imwrite("spot.tif", np.dstack([PHOTO, PHOTO]), photometric="rgb", extrasamples=[0] * 3)
    for name, option in (
        ("pages.tif", "--first-frame"),
        ("anim.gif", "--first-frame"),
        ("spot.tif", "--strip"),
    ):
        other = "--strip" if option == "--first-frame" else "--first-frame"
        status, _, (line,) = licjax_cli("compress", name, other, *MODEL)
        assert status == 1 and name in line and option in line and not Path(name).with_suffix(".lic").exists()
        assert licjax_cli("compress", name, option, *MODEL)[0] == 0


def test_strip_leaves_no_name_or_time_in_the_profile_or_on_the_file(licjax_cli):
    named = packed("OFFICE-PC", tags_in(adobe_rgb_profile()) | {b"desc": b"text\0\0\0\0OFFICE-PC\0"}, b"RGB ")
    named = named[:24] + struct.pack(">6H", 2021, 3, 4, 5, 6, 7) + named[36:48] + b"DELL" + named[52:]
    PIL.Image.fromarray(PHOTO).save("a.png", icc_profile=named)
    os.utime("a.png", (1e9, 1e9))
    assert licjax_cli("compress", "a.png", "--strip", *MODEL)[0] == 0
    assert licjax_cli("decompress", "a.lic", "-o", "b.png", *MODEL)[0] == 0
    profile = PIL.Image.open("b.png").info["icc_profile"]
    assert (
        not any(x in profile for x in (b"OFFICE", b"DELL", named[24:36]))
        and Path("b.png").stat().st_mtime > 1.1e9
    )
    image = PIL.Image.fromarray(PHOTO)
    same = PIL.ImageCms.profileToProfile(image, io.BytesIO(named), io.BytesIO(profile))
    np.testing.assert_allclose(np.asarray(same, int), PHOTO, atol=1)


def test_pictures_are_found_by_content_and_every_file_is_accounted_for(licjax_cli):
    pytest.importorskip("pillow_heif").register_heif_opener()
    pictures = ["a.jpg", "a.heic", "b", "c.jpg_large", ".private/d.jpg"]
    others = ["._a.jpg", "a.mov", "a.xmp"]
    Path("in/.private").mkdir()
    for number, name in enumerate(pictures):
        PIL.Image.fromarray(PHOTO + number).save(Path("in", name), "HEIF" if name == "a.heic" else "JPEG")
    for name in others:
        Path("in", name).write_bytes(b"\0\5\26\7 and so on")
    for outcome in ("done", "done before"):
        status, shown, _ = licjax_cli("compress", "in", "-o", "small", "--json", "r.json", *MODEL)
        assert status == 0 and "5 of 5 files done" in shown and "3 left out as not pictures" in shown
        files = json.loads(Path("r.json").read_text())["files"]
        expected = dict.fromkeys(pictures, outcome) | dict.fromkeys(others, "left out")
        assert {x["source"].removeprefix("in/"): x["outcome"] for x in files} == expected
    assert licjax_cli("decompress", "small", "-o", "out", "--format", "original", *MODEL)[0] == 0
    assert names_in("out") == set(pictures)
    status, shown, _ = licjax_cli("verify", "in", "small", *MODEL)
    assert (
        status == 0 and "5 of 5 pictures" in shown and all(f"  in/{x}\n" in shown for x in pictures + others)
    )
    assert "another name" in licjax_cli("verify", "in", "small", "--json", "in/a.xmp", *MODEL)[2][0]


def test_a_picture_that_gets_a_namesake_keeps_its_output(licjax_cli):
    for name in ("a.jpg", "a.png"):
        PIL.Image.fromarray(PHOTO).save(f"in/{name}")
        assert licjax_cli("compress", "in", "-o", "small", *MODEL)[0] == 0
    assert names_in("small") == {"a.lic", "a.png.lic"}


def test_the_report_has_the_notices_of_every_file(licjax_cli):
    for number in range(5):
        PIL.Image.fromarray(PHOTO + number).convert("CMYK").save(f"in/{number}.tif")
    licjax_cli("compress", "in", "--json", "r.json", *MODEL)
    assert ["CMYK" in x["notices"][0] for x in json.loads(Path("r.json").read_text())["files"]] == [True] * 5


def test_an_output_is_done_only_for_the_bytes_that_it_was_made_from(licjax_cli):
    for number, name in enumerate(("one", "two")):
        Path(name).mkdir()
        PIL.Image.fromarray(PHOTO + 40 * number).save(f"{name}/im1.png")
        os.utime(f"{name}/im1.png", (1e9 + number,) * 2)
        assert licjax_cli("compress", name, "-o", f"small_{name}", *MODEL)[0] == 0
        status, shown, _ = licjax_cli("compress", name, "-o", "both", *MODEL)
        assert (status, f"{1 - number} of 1 files done" in shown) == (number, True)
        assert licjax_cli("decompress", f"small_{name}", "-o", "back", *MODEL)[0] == number
        assert licjax_cli("verify", name, "both", *MODEL)[0] == number


@pytest.mark.parametrize("fault", ["missing", "edited", "damaged", "raw"])
def test_verify_fails_unless_every_picture_has_a_whole_file(licjax_cli, fault):
    for number in range(2):
        PIL.Image.fromarray(PHOTO + number).save(f"in/{number}.png")
    licjax_cli("compress", "in", "-o", "small", *MODEL)
    if fault == "missing":
        shutil.copy("small/0.lic", "small/1.lic")
    elif fault == "edited":
        PIL.Image.fromarray(PHOTO + 1).save("in/1.png", dpi=(9, 9))
    elif fault == "damaged":  # Under a sound checksum, so that only decoding shows it.
        container = Container.unpack(Path("small/1.lic").read_bytes())
        Path("small/1.lic").write_bytes(
            Container(**vars(container) | {"payload": container.payload[::-1]}).pack()
        )
    else:
        Path("in/1.cr2").write_bytes(b"II*\0\x10\0\0\0CR\2\0")
    status, _, errors = licjax_cli("verify", "in", "small", *MODEL)
    assert status == 1 and errors[-1].startswith("error: in/1.") and "in/0" not in "".join(errors)


def test_decompressing_beside_the_original_points_to_another_output(licjax_cli):
    PIL.Image.fromarray(PHOTO).save("holiday.png")
    licjax_cli("compress", "holiday.png", *MODEL)
    status, _, (line,) = licjax_cli("decompress", "holiday.lic", *MODEL)
    assert status == 1 and " -o" in line and "--force" not in line


@pytest.mark.skipif(sys.platform != "linux", reason="limits the process's memory")
@pytest.mark.parametrize(("kilobytes", "side"), [(600_000, 50), (2_000_000, 15_800)])
def test_too_little_memory_gives_one_line(kilobytes, side):
    fingerprint = read_bundle("photo").fingerprint
    Path("a.lic").write_bytes(
        Container(fingerprint=fingerprint, height=side, width=side, payload=bytes(9)).pack()
    )
    command = f"ulimit -d {kilobytes}; exec {sys.executable} -m licjax decompress a.lic"
    result = subprocess.run(["sh", "-c", command], capture_output=True, text=True, timeout=60)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and "not enough memory" in line and not Path("a.png").exists()


def test_python_does_what_the_commands_do_with_a_codec_of_its_own():
    codec, told = licjax.load("m.safetensors"), []
    PIL.Image.fromarray(PHOTO).save("in/a.png")
    Path("in/bad.png").write_text("text")
    Path("in/clip.mov").write_text("video")
    for first in ("done", "done before"):
        outcomes = licjax.compress_files(Path("in"), "small", model=codec, on_file=told.append)
        assert [x.outcome for x in outcomes] == [first, "failed", "left out"] and told[-2:] == outcomes[:2]
    assert licjax.info("small/a.lic")["model"] == licjax.export("m.safetensors", "copy.safetensors")
    (outcome,) = licjax.decompress_files("small/a.lic", "a.tif", model=codec)
    assert outcome.size == (50, 33)
    np.testing.assert_array_equal(PIL.Image.open(outcome.output), codec.decompress(codec.compress(PHOTO)))
    assert not licjax.verify("in", "small", model=codec) and licjax.verify("in/a.png", "small", model=codec)
