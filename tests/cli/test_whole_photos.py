"""A photo's way through the commands: its metadata, pipes, modes and times, and folders."""

import io
import json
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import specimens
import tagged

from licjax.cli import main
from licjax.images.profiles import adobe_rgb_profile

MODEL = ("--model", "m.safetensors")
PHOTO = specimens.photo(33, 50)
LONG_AGO = 1_000_000_000_123_456_789
SAMPLES = os.environ.get("LICJAX_SAMPLE_FORMATS")

pytestmark = pytest.mark.xdist_group("test_coding")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.safetensors").write_bytes(specimens.bundle_of(specimens.Plain()).to_bytes())
    Path("dated.jpg").write_bytes(tagged.jpeg(PHOTO, icc_profile=adobe_rgb_profile()))
    return tmp_path


def test_date_place_and_resolution_return(licjax_cli):
    assert licjax_cli("compress", "dated.jpg", *MODEL)[0] == 0
    assert licjax_cli("decompress", "dated.lic", *MODEL)[::2] == (0, [])
    image = PIL.Image.open("dated.png")
    assert (image.size, tagged.facts("dated.png")) == ((50, 33), tagged.FACTS)
    assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    shown = licjax_cli("info", "dated.lic")[1]
    assert all(x in shown for x in (tagged.DATE, "1.03417 N, 30.00000 W", "Canon Camera 1", "300x300 dpi"))
    (line,) = licjax_cli("decompress", "dated.lic", "--format", "webp", *MODEL)[2]
    assert (
        "dated.lic: left out the IPTC, text, which .webp cannot hold" in line and Path("dated.webp").exists()
    )


def test_strip_leaves_the_colours_and_the_picture_upright(licjax_cli):
    assert licjax_cli("compress", "dated.jpg", "--strip", *MODEL)[0] == 0
    licjax_cli("decompress", "dated.lic", *MODEL)
    image = PIL.Image.open("dated.png")
    assert (image.size, image.info) == ((50, 33), {"icc_profile": adobe_rgb_profile()})
    assert "metadata:     none" in licjax_cli("info", "dated.lic")[1]


def test_rates_in_evaluation_leave_metadata_out(licjax_cli):
    Path("both").mkdir()
    PIL.Image.fromarray(PHOTO).save("both/a.png")
    PIL.Image.fromarray(PHOTO).save("both/b.png", exif=tagged.exif(1))
    assert licjax_cli("evaluate", "--ckpt", MODEL[1], "--data", "both", "--json", "s.json")[0] == 0
    plain, dated = json.loads(Path("s.json").read_text())["images"]
    assert plain["bpp"] == dated["bpp"]


def test_a_phones_heic_is_compressed(licjax_cli):
    pytest.importorskip("pillow_heif")
    Path("phone.heic").write_bytes(tagged.heic(np.rot90(PHOTO), exif=tagged.exif(6)))
    assert (
        licjax_cli("compress", "phone.heic", *MODEL)[0]
        == licjax_cli("decompress", "phone.lic", *MODEL)[0]
        == 0
    )
    assert (PIL.Image.open("phone.png").size, tagged.facts("phone.png")) == ((50, 33), tagged.FACTS)


def exiftool(*paths):
    wanted = (
        "Warning DateTimeOriginal CreateDate ModifyDate OffsetTime* SubSecTime* GPS* Make Model LensModel "
    )
    wanted += "ImageDescription Description UserComment XMP:Title Rating Canon:all"
    words = ["exiftool", "-json", "-n", "-a", "-G1", *(f"-{tag}" for tag in wanted.split()), *paths]
    found = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    return [{name: x for name, x in tags.items() if name != "SourceFile"} for tags in found]


@pytest.mark.skipif(not shutil.which("exiftool"), reason="needs ExifTool")
@pytest.mark.parametrize("source", ["jpg", "heic", "samples"])
def test_exiftool_reads_the_same_from_every_output(licjax_cli, source):
    if source == "samples":
        if not SAMPLES:
            pytest.skip("LICJAX_SAMPLE_FORMATS names no folder of sample files")
        paths = sorted(Path(SAMPLES).glob("*/*.jpg"))
    else:
        noted = b"Exif\0\0" + tagged.with_maker_note(tagged.little_endian(Make="Canon", Orientation=6))
        if source == "heic":
            pytest.importorskip("pillow_heif")
        paths = [Path(f"full.{source}")]
        paths[0].write_bytes(
            tagged.heic(PHOTO, exif=noted) if source == "heic" else tagged.jpeg(PHOTO, exif=noted)
        )
        tags = {"AllDates": tagged.DATE, "OffsetTimeOriginal": "+01:00", "SubSecTimeOriginal": "07"}
        tags |= {
            "GPSLatitude*": "-33.8568",
            "GPSLongitude*": "151.2153",
            "GPSAltitude": "12.5",
            "Model": "EOS",
        }
        tags |= dict.fromkeys(("ImageDescription", "UserComment", "XMP:Description"), "Été, 夏")
        words = [f"-{tag}={value}" for tag, value in tags.items()]
        subprocess.run(["exiftool", "-q", "-overwrite_original", *words, paths[0]], check=True)
        (made,) = exiftool(paths[0])
        assert {"Canon:CanonImageType", "GPS:GPSLatitude", "XMP-dc:Description"} <= made.keys()
    outputs = [f"out.{suffix}" for suffix in ("jpg", "png", "webp", "tif", "avif")]
    for path in paths:
        assert licjax_cli("compress", path, "-o", "a.lic", "--force", *MODEL)[0] == 0
        for output in outputs:
            assert licjax_cli("decompress", "a.lic", "-o", output, "--force", *MODEL)[0] == 0
        original, *results = exiftool(path, *outputs)
        assert results == [original] * len(outputs), path


@pytest.fixture
def piped(monkeypatch, capfdbinary):
    def run(data, *words):
        reader, writer = os.pipe()
        os.write(writer, data)
        os.close(writer)
        with os.fdopen(reader) as stream:
            monkeypatch.setattr(sys, "stdin", stream)
            status = main(list(words))
        return status, *capfdbinary.readouterr()

    return run


def test_pipes_carry_the_files_bytes_and_nothing_else(piped, folder):
    assert piped(b"", "compress", "dated.jpg", *MODEL)[0] == 0
    expected, before = Path("dated.lic").read_bytes(), set(folder.iterdir())
    for words in (["-"], ["-", "-o", "-"], ["dated.jpg", "-o", "-"]):
        status, output, messages = piped(Path("dated.jpg").read_bytes(), "compress", *words, *MODEL)
        assert (status, output) == (0, expected) and b"-> standard output" in messages
    for words, kind in ((["-", *MODEL], "PNG"), ([*MODEL, "-", "--format", "jpg"], "JPEG")):
        status, output, _ = piped(expected, "decompress", *words)
        assert (PIL.Image.open(io.BytesIO(output)).format, tagged.facts(io.BytesIO(output))) == (
            kind,
            tagged.FACTS,
        )
    assert b"50x33" in piped(expected, "info", "-")[1] and set(folder.iterdir()) == before
    assert (
        piped(expected, "decompress", "-", "-o", "b.png", *MODEL)[:2] == (0, b"") and Path("b.png").exists()
    )


@pytest.mark.parametrize(
    ("data", "words", "cause"),
    [
        (b"", ["compress", "-"], "standard input: the file is empty"),
        (b"text", ["compress", "-"], "standard input: this is not an image"),
        (b"text", ["decompress", "-"], "standard input: this is not a .lic file"),
        (b"", ["compress", "-", "dated.jpg"], "one input and one output"),
        (b"", ["compress", ".", "-o", "-"], "one input and one output"),
        (b"", ["compress", "-", "-o", "."], "one input and one output"),
        (b"", ["decompress", "-", "--format", "xyz"], "cannot write .xyz"),
        (b"", ["decompress", "-", "--format", "jpg", "-o", "a.png"], "leave out --format"),
    ],
)
def test_a_bad_pipe_gets_one_line_and_no_output(piped, data, words, cause):
    status, output, messages = piped(data, *words, *MODEL)
    assert (status, output, messages.count(b"\n")) == (1, b"", 1) and cause.encode() in messages


@pytest.mark.parametrize(
    ("stream", "words"), [("stdout", ["dated.jpg", "-o", "-"]), ("stdin", ["-", "-o", "a.lic"])]
)
def test_a_terminal_is_no_pipe(licjax_cli, monkeypatch, stream, words):
    monkeypatch.setattr(getattr(sys, stream), "isatty", lambda: True)
    status, output, (line,) = licjax_cli("compress", *words, *MODEL)
    assert (status, output) == (1, "") and line.startswith("error: standard ")


def test_a_file_named_like_the_pipe_is_a_file(licjax_cli):
    Path("dated.jpg").rename("-")
    assert licjax_cli("compress", "./-", *MODEL)[0] == 0 and Path("-.lic").exists()


def access(path):
    return stat.S_IMODE(Path(path).stat().st_mode), Path(path).stat().st_mtime_ns


def test_outputs_have_their_sources_mode_and_time_and_a_link_stays_a_link(licjax_cli):
    Path("dated.jpg").chmod(0o600)
    os.utime("dated.jpg", ns=(LONG_AGO, LONG_AGO))
    Path("target.lic").write_bytes(b"old")
    Path("dated.lic").symlink_to("target.lic")
    assert licjax_cli("compress", "dated.jpg", *MODEL)[0] == 1
    assert licjax_cli("compress", "dated.jpg", "--force", *MODEL)[0] == 0
    assert licjax_cli("decompress", "target.lic", *MODEL)[0] == 0
    assert Path("dated.lic").is_symlink() and access("target.lic") == access("target.png") == (
        0o600,
        LONG_AGO,
    )
    Path("link.safetensors").symlink_to("target.png")
    assert licjax_cli("export", MODEL[1], "-o", "link.safetensors", "--force")[0] == 0
    assert Path("target.png").read_bytes() == Path(MODEL[1]).read_bytes() and access("target.png")[0] == 0o600


def test_a_half_done_folder_is_finished_without_redoing_anything(licjax_cli):
    Path("in/private").mkdir(0o700, parents=True)
    for name in ("in/a.jpg", "in/private/b.jpg", "in/c.jpg"):
        shutil.copy("dated.jpg", name)
    for words, output in ((["compress", "in"], "small/a.lic"), (["decompress", "small"], "back/a.png")):
        words = [*words, "-o", Path(output).parent, *MODEL]
        assert licjax_cli(*words)[0] == 0
        Path(output).with_stem("c").unlink()
        inode = Path(output).stat().st_ino
        status, shown, _ = licjax_cli(*words)
        sizes = [sum(x.stat().st_size for x in Path(top).rglob("*.*")) for top in (words[1], words[3])]
        assert (status, shown.count(" -> "), Path(output).stat().st_ino) == (0, 1, inode)
        assert f"3 of 3 files done, 0 failed; {sizes[0]:,} bytes became {sizes[1]:,}; 2 had" in shown
    assert access("small/private")[0] == access("back/private")[0] == 0o700


@pytest.mark.parametrize("change", ["--strip", "retagged", "cut", "model"])
def test_an_output_that_is_not_this_calls_does_not_pass_for_done(licjax_cli, change):
    Path("in").mkdir()
    shutil.copy("dated.jpg", "in")
    licjax_cli("compress", "in", *MODEL)
    if change == "retagged":
        Path("in/dated.jpg").write_bytes(tagged.jpeg(PHOTO, comment="other"))
        shutil.copystat("in/dated.lic", "in/dated.jpg")
        Path("in/dated.lic").chmod(0o600)
    elif change == "cut":
        os.truncate("in/dated.lic", 40)
        shutil.copystat("in/dated.jpg", "in/dated.lic")
    elif change == "model":
        Path(MODEL[1]).write_bytes(specimens.bundle_of(specimens.Plain(), 1).to_bytes())
    before = Path("in/dated.lic").read_bytes()
    status, _, (line,) = licjax_cli("compress", "in", *MODEL, *[change] * (change == "--strip"))
    assert status == 1 and "--force" in line and Path("in/dated.lic").read_bytes() == before


def test_an_original_does_not_pass_for_the_output_of_its_own_file(licjax_cli):
    Path("in").mkdir()
    PIL.Image.fromarray(PHOTO).save("in/a.png")
    licjax_cli("compress", "in", *MODEL)
    assert licjax_cli("decompress", "in", *MODEL)[0] == 1


def test_a_redirected_file_gives_its_mode_and_other_commands_take_no_pipe(licjax_cli, monkeypatch):
    Path("dated.jpg").chmod(0o600)
    with Path("dated.jpg").open() as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert licjax_cli("compress", "-", "-o", "a.lic", *MODEL)[0] == 0
    assert access("a.lic") == access("dated.jpg")
    assert licjax_cli("export", MODEL[1], "-o", "-")[0] == 1 and not Path("-").exists()
