"""Which pictures are trained on."""

import logging
from pathlib import Path

import PIL.Image
import pytest

from licjax.data.marks import mark_of
from licjax.data.photos import choose_photos
from licjax.errors import LicjaxError
from licjax.evaluation.pictures import list_test_images


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "licjax")


def fill(counts, side=16):
    names = [f"data/{folder}/{number}.png" for folder, count in counts.items() for number in range(count)]
    for shade, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        PIL.Image.new("RGB", (side, side), (shade % 256, shade // 256, 0)).save(name)


def folders(photos):
    return {photo.path.parent.relative_to("data").as_posix() for photo in photos}


@pytest.mark.parametrize(
    ("layout", "training", "validation", "scored"),
    [
        (["train", "test"], ["train"], ["train"], ["test"]),
        (["Train/a", "val", "TEST", "extra"], ["Train/a"], ["val"], ["TEST"]),
        (["coco/train2017", "coco/val2017"], ["coco/train2017"], ["coco/val2017"], ["coco/val2017"]),
        (["DIV2K_train_HR", "DIV2K_valid_HR"], ["DIV2K_train_HR"], ["DIV2K_valid_HR"], ["DIV2K_valid_HR"]),
        (["train", "eval"], ["train"], ["train"], ["eval"]),
        (["train", "dev"], ["train"], ["dev"], ["dev"]),
        (["trainset", "testset"], ["trainset"], ["trainset"], ["testset"]),
        (["trainA", "testA"], ["trainA"], ["trainA"], ["testA"]),
        (["train_hr", "test_hr", "a", "b", "c"], ["train_hr"], ["train_hr"], ["test_hr"]),
        (["photos", "test"], ["photos"], ["photos"], ["test"]),
    ],
)
def test_a_folders_own_split_is_honoured(caplog, layout, training, validation, scored):
    fill(dict.fromkeys(layout, 10))
    photos = choose_photos(Path("data"), 16)
    assert (folders(photos.training), folders(photos.validation)) == (set(training), set(validation))
    assert not set(photos.training) & set(photos.validation)
    assert f"{len(photos.training)} images for training, {len(photos.validation)} " in caplog.text
    assert folders(list_test_images(Path("data"))[0]) == set(scored)


@pytest.mark.parametrize("classes", [["train", "boat"], ["bullet_train", "test_tube", "cat", "dog", "owl"]])
def test_classes_are_no_split(classes):
    fill(dict.fromkeys(classes, 10))
    assert folders(choose_photos(Path("data"), 16).training) == set(classes)


@pytest.mark.parametrize("given", ["data", "data/sequences", "."])
def test_vimeos_lists_are_honoured_and_whole_clips_are_held_out(caplog, given):
    clips = [f"00001/{number:04}" for number in range(7)]
    fill({f"sequences/{clip}": 3 for clip in clips})
    Path("data/tri_trainlist.txt").write_text("\r\n".join(clips[:4]) + "\n\n")
    Path("data/tri_testlist.txt").write_text("\n".join(clips[4:6]))
    photos = choose_photos(Path(given), 16)
    assert len(photos.training) == 9
    assert folders(photos.training + photos.validation) == {f"sequences/{clip}" for clip in clips[:4]}
    assert "6 kept for testing, 3 outside its split unused" in caplog.text


def test_validation_data_frees_the_held_out_pictures_and_is_never_trained_on():
    fill({"a": 20, "b": 3})
    assert len(choose_photos(Path("data/a"), 16, Path("data/b")).training) == 20
    inside = choose_photos(Path("data"), 16, Path("data/b"))
    assert (folders(inside.training), folders(inside.validation)) == ({"a"}, {"b"})


def test_a_run_of_version_1_keeps_the_whole_folder_and_is_told(caplog):
    fill({"train": 10, "test": 10})
    PIL.Image.new("RGB", (16, 16)).save("data/newer.jp2")
    photos = choose_photos(Path("data"), 16, version_1=True)
    assert folders(photos.training + photos.validation) == {"train", "test"} and "newer.jp2" in caplog.text
    assert "began with its 10 test images" in caplog.text


def test_many_unusable_files_take_a_few_lines(caplog):
    fill({"small": 300}, side=8)
    with pytest.raises(LicjaxError, match=r"none of its 300 readable images .* the largest has 8"):
        choose_photos(Path("data"), 16)
    assert not caplog.messages
    fill({"large": 2})
    for number in range(50):
        Path(f"data/{number}.jpg").write_text("text")
    choose_photos(Path("data"), 16)
    assert len(caplog.messages) == 5 and "300 pictures" in caplog.text and "50 unreadable" in caplog.text


def test_folders_of_unknown_purpose_beside_train_are_named(caplog):
    fill({"train": 10, "kodak": 4})
    choose_photos(Path("data"), 16)
    assert "the 4 images beside train/ are trained on too" in caplog.text


def test_a_split_folder_as_validation_data_gives_what_is_not_trained_on():
    fill({"train": 4, "test": 2})
    photos = choose_photos(Path("data"), 16, Path("data"))
    assert (folders(photos.training), folders(photos.validation)) == ({"train"}, {"test"})
    with pytest.raises(LicjaxError, match="all its 4 training images are for validation too"):
        choose_photos(Path("data"), 16, Path("data/train"))


def test_a_set_is_known_by_its_part_for_training():
    fill({"train": 4, "test": 2})
    first = choose_photos(Path("data"), 16).content
    Path("data/test/0.png").unlink()
    assert choose_photos(Path("data"), 16).content == first
    Path("data/train/0.png").rename("data/test/0.png")
    assert choose_photos(Path("data"), 16).content != first


def test_an_edit_of_one_pixel_shows_in_an_uncompressed_file():
    picture, marks = PIL.Image.new("RGB", (512, 512), "white"), set()
    for row in range(0, 512, 50):
        picture.putpixel((7, row), (0, 0, 0))
        picture.save("a.bmp")
        marks.add(mark_of(Path("a.bmp")))
    assert len(marks) == 11
