"""The properties that every config's model must have."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import specimens

from licjax.codec.container import Container
from licjax.codec.layout import find_layout
from licjax.codec.pipeline import Pipeline
from licjax.coder.tables import SKIP
from licjax.entropy.coding import Decoder, Encoder
from licjax.entropy.integers import to_integers
from licjax.entropy.sites import Everywhere
from licjax.entropy.stream import Estimator
from licjax.images import Picture
from licjax.layers import Quantised
from licjax.layers.canvas import Canvas
from licjax.layers.fixed import INTEGERS

every_model = pytest.mark.parametrize("name", specimens.NAMES)


class Subject:
    """A model with random latents, for a batch of two."""

    def __init__(self, bundle):
        self.model = bundle.model.at_level(np.full(2, bundle.model.levels // 2, np.int32))
        self.params = {"params": bundle.params()}
        self.integers = {INTEGERS: {"entropy_model": to_integers(bundle.params()["entropy_model"])}}
        layout = find_layout(bundle.model, bundle.params())
        side = max(8 * min(latent.cell for latent in layout), 2 * bundle.model.stride)
        self.size = (side, side + bundle.model.stride)
        self.shapes = {latent.name: (2, *latent.at(*self.size)) for latent in layout}

    def latents(self, seed):
        rng = np.random.default_rng(seed)
        return {
            name: np.rint(rng.laplace(0, 1, shape)).astype(np.int16) for name, shape in self.shapes.items()
        }


class Witness(Encoder):
    """Notes every symbol's row and centre, and the step at which it is decoded, counted across latents."""

    def __init__(self, latents):
        super().__init__(latents)
        self.latents, self.seen, self.steps, self.elapsed = latents, {}, {}, 0

    def note(self, name, parts, steps):
        self.seen[name] = [jnp.broadcast_to(part, self.latents[name].shape) for part in parts]
        self.steps[name] = np.broadcast_to(self.elapsed + steps, self.latents[name].shape)
        self.elapsed = self.steps[name].max() + 1

    def code(self, name, distribution):
        self.note(name, distribution.rows(), 0)
        return super().code(name, distribution)

    def code_in_context(self, name, model, *side, **options):
        latent, sites = super().code_in_context(name, model, *side, **options), Everywhere(model.schedule)
        rows, cols, channels = np.indices(latent.shape[1:])
        steps = model.schedule.step(rows, cols, channels * model.schedule.groups // latent.shape[-1])
        self.note(name, map(sites.keep, model(sites, latent, *side).rows()), steps)
        return latent


def steps_that_leak(bundle):
    """For each step, replaces all symbols from there on, and sees if a distribution up to there moves."""
    subject = Subject(bundle)
    original, other = subject.latents(0), subject.latents(1)

    @jax.jit
    def distributions(latents):
        witness = Witness(latents)
        subject.model.bind(subject.integers).code(witness)
        # The float model scores the original symbols throughout; only its context is replaced.
        estimator = Estimator(
            {key: Quantised(1.0 * latents[key], 1.0 * jnp.asarray(original[key])) for key in latents}
        )
        subject.model.bind(subject.params).code(estimator)
        return {key: jnp.stack([*witness.seen[key], estimator.bits[key]]) for key in latents}, witness.steps

    expected, steps = jax.device_get(distributions(original))
    leaks, felt_later = [], np.zeros(3, bool)
    for step in range(max(value.max() for value in steps.values()) + 1):
        mixed = {key: np.where(steps[key] < step, original[key], other[key]) for key in original}
        moved = jax.tree.map(np.not_equal, jax.device_get(distributions(mixed)[0]), expected)
        if any(moved[key][:, steps[key] <= step].any() for key in moved):
            leaks.append(step)
        felt_later |= np.any([moved[key][:, steps[key] > step].any(axis=1) for key in moved], axis=0)
    assert felt_later[0] and felt_later[2], "a model that ignores its context would pass for nothing"
    return leaks


@every_model
def test_no_distribution_depends_on_a_symbol_of_the_same_or_a_later_step(name):
    assert steps_that_leak(specimens.bundle(name)) == []


def test_that_check_catches_a_model_that_reads_its_own_plane():
    assert steps_that_leak(specimens.bundle_of(specimens.Stacked(leaky=True)))


class Replay:
    """A coder that hands back the encoder's values, and notes the rows that it is asked for."""

    def __init__(self):
        self.asked = {}

    def open(self, tables, words):
        self.name, self.values = words
        return 0, jnp.zeros_like(self.values)

    def read(self, state, tables, rows):
        position, asked = state
        values = jax.lax.dynamic_slice(self.values, (position,), rows.shape)
        return (position + len(rows), jax.lax.dynamic_update_slice(asked, rows, (position,))), values

    def close(self, state):
        self.asked[self.name] = state[1]


def encode_and_replay(subject, integers, latents, filled):
    with Canvas(subject.size, filled).use():
        encoder, replay = Encoder(latents), Replay()
        subject.model.bind(integers).code(encoder)
        words = {key: (key, message.values) for key, message in encoder.messages.items()}
        decoder = Decoder(replay, words, subject.shapes)
        subject.model.bind(integers).code(decoder)
    return {key: message.rows for key, message in encoder.messages.items()}, replay.asked, decoder.latents


@every_model
def test_the_scan_asks_for_exactly_the_rows_of_the_all_at_once_pass(name):
    subject = Subject(specimens.bundle(name))
    run = jax.jit(lambda *arguments: jax.tree.map(jnp.asarray, encode_and_replay(subject, *arguments)))
    latents = subject.latents(2)
    for filled in (np.int32(subject.size) - subject.model.stride, np.int32(subject.size)):
        rows, asked, decoded = jax.device_get(run(subject.integers, latents, filled))
        np.testing.assert_equal(asked, rows)
    np.testing.assert_equal(decoded, latents)
    assert {key: (rows[key] != SKIP).sum() for key in rows} == {key: latents[key].size for key in latents}
    assert max(len(np.unique(value)) for value in rows.values()) > 10


@every_model
def test_coding_involves_no_floating_point_number(name):
    subject = Subject(specimens.bundle(name))
    program = jax.jit(lambda *arguments: encode_and_replay(subject, *arguments))
    text = program.lower(subject.integers, subject.latents(0), np.int32(subject.size)).as_text()
    assert "xi32>" in text
    assert not any(f"{kind}>" in text for kind in ("f16", "f32", "f64"))


@every_model
def test_pictures_of_odd_sizes_decode_to_the_encoders_latents(name, coder_name):
    pipeline = specimens.pipeline(name, coder_name)
    for height, width in [(1, 1), (1, 127), (65, 3), (100, 128)]:
        container, written = pipeline.encode(Picture(specimens.photo(height, width)), effort=0)
        picture, read = pipeline.decode(Container.unpack(container.pack()))
        np.testing.assert_equal(read, written)
        assert picture.pixels.shape == (height, width, 3)
    assert any(latent.any() for latent in written.values())


@every_model
def test_the_codec_on_its_canvas_gives_the_float_models_picture_and_rate(name):
    bundle, pipeline = specimens.bundle(name), specimens.pipeline(name)
    pixels, level = specimens.photo(64, 128), bundle.model.levels // 2
    model = bundle.model.at_level(np.int32([level]))
    reconstruction, bits = jax.jit(lambda params, x: model.apply({"params": params}, x))(
        bundle.params(), pixels[None] / np.float32(255)
    )
    symbols = pipeline.transforms.analyse(pixels, level, effort=0)
    decoded = pipeline.transforms.synthesise(symbols, level, pixels.shape)
    assert np.abs(decoded - np.clip(np.asarray(reconstruction[0]), 0, 1) * 255).max() < 0.51
    assert pipeline.payload.estimate_bits(symbols, level, 64, 128) == pytest.approx(float(bits[0]), rel=1e-4)


@every_model
def test_tiles_leave_no_seams(name):
    model = specimens.narrow_model(name)
    tile, level = max(4 * model.margin, 128), model.levels // 2
    whole = specimens.pipeline(name)
    tiled = Pipeline(whole.bundle.of(model.clone(tile=tile), whole.bundle.params()))
    pixels = specimens.photo(2 * tile - 30, tile + 70)

    expected, symbols = (pipeline.transforms.analyse(pixels, level, effort=0) for pipeline in (whole, tiled))
    finest = max(symbols, key=lambda key: symbols[key].size)
    assert np.mean(symbols[finest] != expected[finest]) < 1e-3  # A float may fall the other side of a half.
    pictures = [pipeline.transforms.synthesise(symbols, level, pixels.shape) for pipeline in (whole, tiled)]
    assert np.abs(pictures[0].astype(int) - pictures[1]).max() <= 1
