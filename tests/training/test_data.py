import weakref

import numpy as np
import PIL.Image
import pytest

from licjax.errors import LicjaxError
from licjax.training import crop_pool, data
from licjax.training.data import TrainingData


def fill(folder, count):
    """Each image is flat, with its number as its value."""
    for number in range(count):
        path = folder / f"part {number % 3}" / f"{number}.{['png', 'BMP', 'tif'][number % 3]}"
        path.parent.mkdir(exist_ok=True)
        PIL.Image.new(
            "L" if number % 2 else "RGB", (16 + number, 40), (number,) * (1 if number % 2 else 3)
        ).save(path)


def numbers(batches):
    return [int(crop[0, 0, 0]) for batch in batches for crop in batch]


def test_an_epoch_visits_every_image_once_except_those_held_out(tmp_path):
    fill(tmp_path, 20)
    images = TrainingData(tmp_path, 16)
    held_out = numbers([images.validation()])
    assert len(held_out) == 2
    assert sorted(numbers(images.batches(3, seed=0, start=0, stop=6)) + held_out) == list(range(20))


def test_a_folder_beyond_the_cache_gives_many_crops_for_each_decoding(tmp_path, monkeypatch):
    for number in range(12):
        pixels = np.random.default_rng(number).integers(0, 256, (32, 48, 3), np.uint8)
        PIL.Image.fromarray(np.dstack([0 * pixels[..., 0] + number, pixels[..., 1:]])).save(
            tmp_path / f"{number}.png"
        )
    monkeypatch.setattr(data, "_CACHE_BYTES", 0)
    monkeypatch.setattr(crop_pool, "POOL_BYTES", 8 * 6 * 3 * 16**2)
    images, decoded = TrainingData(tmp_path, 16), []
    monkeypatch.setattr(
        images, "_decode", lambda photo, usual=images._decode: decoded.append(photo) or usual(photo)
    )
    whole = np.array(list(images.batches(4, 0, 0, 120)))
    assert 480 / 6 <= len(decoded) <= 480 / 6 + 8 and not images._cache
    assert len(set(numbers(whole))) == len(images.photos) and len(np.unique(whole[:, :, 0], axis=0)) == 120
    assert np.mean([len(set(numbers([batch]))) for batch in whole]) > 3.3
    np.testing.assert_array_equal(list(images.batches(4, 0, 37, 50)), whole[37:50])
    np.testing.assert_array_equal(list(images.batches(4, 0, 37, 50, 1, 2)), whole[37:50, 2:])
    assert not np.array_equal(list(images.batches(4, 1, 0, 9)), whole[:9])


def test_a_pool_holds_no_more_decodings_than_its_slots_and_its_lead():
    pool, alive, most = crop_pool.CropPool(8, 6), weakref.WeakValueDictionary(), 0
    for _ in pool.batches(lambda x: alive.setdefault(x, np.zeros((6, 1))), range(0, 4000, 4), 4, threads=2):
        most = max(most, len(alive))
    assert 8 <= most <= 8 + 3 * 2


def test_a_batch_depends_on_seed_and_step_and_not_on_the_cache(tmp_path, monkeypatch):
    for number in range(4):
        pixels = np.random.default_rng(number).integers(0, 256, (30, 30, 3), np.uint8)
        PIL.Image.fromarray(pixels).save(tmp_path / f"{number}.png")
    whole = list(TrainingData(tmp_path, 24).batches(2, 0, 0, 9))
    monkeypatch.setattr(data, "_CACHE_BYTES", 0)
    uncached = TrainingData(tmp_path, 24)  # Such a photo is too small to give several crops.
    np.testing.assert_array_equal(list(uncached.batches(2, 0, 5, 9)), whole[5:])
    assert not uncached._cache
    assert not np.array_equal(list(uncached.batches(2, 1, 0, 9)), whole)


def test_unreadable_and_small_files_are_skipped_and_named_once(tmp_path, caplog):
    fill(tmp_path, 6)
    (tmp_path / "text.jpg").write_text("not a picture")
    PIL.Image.new("RGB", (15, 99)).save(tmp_path / "small.png")
    PIL.Image.effect_noise((99, 99), 50).save(tmp_path / "cut.jpg")
    (tmp_path / "cut.jpg").write_bytes((tmp_path / "cut.jpg").read_bytes()[:2000])
    images = TrainingData(tmp_path, 16)
    assert set(numbers([images.validation(), *images.batches(4, 0, 0, 10)])) == set(range(6))
    assert [
        sum(name in line for line in caplog.messages) for name in ("text.jpg", "small.png", "cut.jpg")
    ] == [1, 1, 1]


def test_a_folder_without_usable_images_is_refused(tmp_path):
    with pytest.raises(LicjaxError, match="no images"):
        TrainingData(tmp_path, 16)
    fill(tmp_path, 2)
    with pytest.raises(LicjaxError, match="at least 64 pixels"):
        TrainingData(tmp_path, 64)


def test_a_stages_own_crop_takes_the_photos_that_hold_it_and_leaves_the_split_alone(tmp_path, caplog):
    fill(tmp_path, 20)
    images = TrainingData(tmp_path, 16)
    images.say_which_fit([32, 48])
    assert "hold the 32-pixel crop" in caplog.text
    batches = list(images.batches(4, 0, 0, 3, crop_size=32))
    assert batches[0].shape == (4, 32, 32, 3)
    assert set(numbers(batches)) == set(range(16, 20)) - set(numbers([images.validation()]))
    assert next(images.batches(1, 0, 0, 1, crop_size=48)).shape[1] == 16
    assert "no training image holds the 48-pixel crop" in caplog.text


def test_grey_training_reads_the_luma(tmp_path):
    PIL.Image.new("RGB", (16, 16), (200, 50, 10)).save(tmp_path / "a.png")
    assert set(next(TrainingData(tmp_path, 16, grey=True).batches(1, 0, 0, 1)).ravel()) == {90}
