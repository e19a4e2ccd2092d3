import dataclasses
import json
import subprocess
import sys

import numpy as np
import PIL.Image
import pytest
import safetensors.numpy
import specimens

import licjax
from licjax.codec.bundle import Bundle


@pytest.fixture
def path(tmp_path):
    (tmp_path / "model.safetensors").write_bytes(specimens.bundle_of(specimens.Plain()).to_bytes())
    return tmp_path / "model.safetensors"


def test_arrays_and_pil_images_give_the_same_file_from_a_bundle_or_its_workdir(path):
    pixels = specimens.photo(30, 41)
    assert licjax.load(path).compress(pixels) == licjax.load(str(path.parent)).compress(
        PIL.Image.fromarray(pixels)
    )


@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
def test_a_picture_comes_back_with_its_channels_and_exact_alpha(path, channels):
    array = np.random.default_rng(0).integers(0, 256, (20, 30, *channels), np.uint8)
    codec = licjax.load(path)
    result = codec.decompress(codec.compress(array))
    assert (result.shape, result.dtype) == (array.shape, np.uint8)
    if channels in [(2,), (4,)]:
        np.testing.assert_array_equal(result[..., -1], array[..., -1])


def test_misuse_gets_a_clear_error(path):
    codec = licjax.load(path)
    with pytest.raises(licjax.LicjaxError, match="uint8"):
        codec.compress(np.zeros((8, 8, 3)))
    with pytest.raises(licjax.LicjaxError, match="one rate"):
        codec.compress(specimens.photo(8, 8), quality=50)
    with pytest.raises(licjax.LicjaxError, match="pass the bytes"):
        codec.decompress("a.lic")


def test_a_diverged_model_writes_no_file(path):
    bundle = specimens.bundle_of(specimens.Plain())
    broken = bundle.tensors | {"analysis/bias": np.full(6, np.nan, np.float32)}
    path.write_bytes(dataclasses.replace(bundle, tensors=broken).to_bytes())
    with pytest.raises(licjax.LicjaxError, match="not finite"):
        licjax.load(path).compress(specimens.photo(8, 8))


def test_the_fingerprint_follows_weights_and_settings_but_not_the_training_record():
    bundle = specimens.bundle_of(specimens.Plain())
    assert Bundle.of(bundle.model, bundle.params(), {"step": 1}).fingerprint == bundle.fingerprint
    assert Bundle.of(bundle.model.clone(tile=512), bundle.params()).fingerprint != bundle.fingerprint
    assert specimens.bundle_of(specimens.Plain(), seed=1).fingerprint != bundle.fingerprint


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "not a licjax model"),
        (lambda data: data[:-9], "truncated"),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], "checksum"),
        (lambda data: safetensors.numpy.save({"a": np.zeros(1)}), "not a licjax model"),
        (lambda data: safetensors.numpy.save({}, {"licjax": json.dumps({"version": 3})}), "upgrade licjax"),
        (lambda data: Bundle({"class": "os.system", "settings": {}}, {}, {}).to_bytes(), "is unknown"),
        (
            lambda data: Bundle({"class": "Lee2019", "settings": {"new": 1}}, {}, {}).to_bytes(),
            "no setting new",
        ),
    ],
)
def test_a_bad_bundle_is_named_with_the_cause(path, spoil, cause):
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(licjax.LicjaxError, match=f"model.safetensors: .*{cause}"):
        licjax.load(path)


def test_importing_the_codec_changes_no_flag_and_loads_no_slow_library():
    script = (
        "import sys, jax; flags = dict(jax.config.values); import licjax.cli.commands; licjax.compress_files;"
        "print([key for key in flags if flags[key] != jax.config.values[key]],"
        "{'grain', 'matplotlib', 'optax', 'orbax', 'skimage', 'tensorflow'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[] set()\n"
    )
