"""The Pillow plugin, with the default model."""

import io

import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageOps
import pytest
import specimens
import tagged

import licjax.pillow  # noqa: F401
from licjax.images.profiles import adobe_rgb_profile
from licjax.metrics import psnr

PHOTO = specimens.photo(120, 128)

# The files of this group share the compiled programs of `photo`.
pytestmark = [pytest.mark.xdist_group("test_shipped"), pytest.mark.usefixtures("folder")]


@pytest.mark.parametrize("mode", ["LA", "RGB"])
def test_pillow_saves_and_opens_what_the_library_does(codec, folder, mode):
    image = PIL.Image.fromarray(np.dstack([PHOTO, PHOTO[..., 0]])).convert(mode)
    image.save("a.lic", quality=60)
    data = (folder / "a.lic").read_bytes()
    assert data == codec.compress(image, quality=60)
    with PIL.Image.open("a.lic") as opened:
        assert (opened.format, opened.mode, opened.size) == ("LIC", mode, image.size)
        np.testing.assert_array_equal(opened, codec.decompress(data))


def test_pillow_keeps_a_profile_and_raises_its_own_kind_of_error(folder):
    profile, file = adobe_rgb_profile(), io.BytesIO()
    PIL.Image.fromarray(PHOTO).save(file, "LIC", icc_profile=profile)
    assert PIL.Image.open(file).info["icc_profile"] == profile

    (folder / "cut.lic").write_bytes(file.getvalue()[:-9])
    with pytest.raises(OSError, match=r"cut.lic: .*truncated"):
        PIL.Image.open("cut.lic")
    with pytest.raises(OSError, match="1 to 100"):
        PIL.Image.fromarray(PHOTO).save("b.lic", quality=0)
    assert not (folder / "b.lic").exists()


def test_pillow_keeps_metadata_and_turns_a_photo_once(folder, codec):
    (folder / "dated.jpg").write_bytes(tagged.jpeg(PHOTO))
    PIL.Image.open("dated.jpg").save("a.lic")
    PIL.Image.open("dated.jpg").transpose(PIL.Image.Transpose.ROTATE_270).save("b.lic")
    PIL.Image.open("a.lic").save("c.lic")
    for name in ("a.lic", "b.lic", "c.lic"):
        image = PIL.Image.open(name)
        assert psnr(PHOTO, np.asarray(image)) > 28 and tagged.facts(name) == tagged.FACTS
        assert [image.info[x] for x in ("dpi", "xmp", "comment")] == [(300, 300), tagged.xmp(), b"hello"]
    assert (folder / "a.lic").read_bytes() == codec.compress(PIL.Image.open("dated.jpg"))
    PIL.Image.open("dated.jpg").save("d.lic", strip=True)
    assert (folder / "d.lic").read_bytes() == codec.compress(PIL.Image.open("dated.jpg"), strip=True)
    assert PIL.Image.open("d.lic").info == {}
