"""licjax.check passes a sound model, and names each fault that an author can build in."""

import flax.linen as nn
import jax.numpy as jnp
import pytest
import specimens

import licjax
from licjax.entropy import ContextModel, Gaussian, MaskedConv, Schedule
from licjax.layers import Conv, Dense, Quantised, exp
from licjax.models import RateLevels, RoundingAboutMean
from licjax.training import Config, Stage


class Neighbours(ContextModel):
    fault: str

    schedule = Schedule(col=1, row=2)

    @nn.compact
    def __call__(self, sites, y):
        x = MaskedConv(4, 3, strict=self.fault != "own site")(sites, y)
        if self.fault == "plain convolution":
            x += Conv(4)(y)[..., None, :]
        elif self.fault == "tanh":
            x += (3 * jnp.tanh(x)).astype(x.dtype)
        elif self.fault == "factor":
            x = 0.5 * x
        elif self.fault == "place":
            x += jnp.cumsum(jnp.ones_like(x), axis=1) * licjax.layers.unit(x)
        elif self.fault == "einsum":
            x = jnp.einsum("...c,...d->...c", x, x)
        elif self.fault == "LayerNorm":
            x = nn.LayerNorm()(x)
        elif self.fault == "constant":
            x += 2
        mean, log_scale = jnp.split(Dense(12)(x), 2, axis=-1)
        return Gaussian(mean, exp(log_scale))


class Prior(nn.Module):
    fault: str

    @nn.compact
    def __call__(self, stream):
        stream.code_in_context("z" if self.fault == "name" else "y", Neighbours(self.fault))


class Authored(specimens.Plain):
    fault: str = ""

    def setup(self):
        self.analysis = Conv(6, 8, stride=4 if self.fault == "stride" else 8, gain=8.0)
        self.synthesis = Dense(192, gain=0.05)
        self.entropy_model = Prior(self.fault)

    def analyse(self, images, quantise):
        y = self.analysis(images - 0.5)
        if self.fault == "far analysis":
            y += 0.1 * jnp.roll(y, 2, axis=1)
        if self.fault == "about a mean":
            return {"y": Quantised(*(x + 0.3 for x in quantise(y - 0.3)))}
        return {"y": y if self.fault == "unquantised" else quantise(y)}

    def synthesise(self, latents):
        y = latents["y"]
        if self.fault == "pooling":
            y *= nn.sigmoid(y.mean(axis=(1, 2), keepdims=True))
        return super().synthesise({"y": y})

    def forward(self, images, mode):
        result = super().forward(images, mode)
        picture = result.reconstruction + 0.1 * (self.fault == "forward")
        return result._replace(reconstruction=picture, bits=result.bits * (self.fault != "free"))


def train(model, workdir):
    return licjax.train(
        Config(model=model, stages=(Stage(steps=1, learning_rate=1e-3),), crop_size=32), workdir
    )


def test_a_sound_model_passes():
    assert licjax.check(Authored()) is None


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (
            "own site",
            "Authored: Neighbours is not causal: it peeks at the future. The distribution of y at row 0",
        ),
        ("plain convolution", "Neighbours is not causal"),
        ("tanh", r"computes with floats at .*test_checking.py:\d+"),
        ("factor", "cannot run in integers .*Dense_0 was given floats"),
        ("place", "the decoding scan gives y other distributions"),
        ("constant", r"of y is another in integers than in training.*x \+ unit\(x\)"),
        ("einsum", "as is the input of entropy_model/Neighbours_0/Dense_0, so its files would be too large"),
        ("LayerNorm", "entropy_model/Neighbours_0/LayerNorm_0 has the float parameter scale"),
        ("about a mean", "latent y is not whole numbers.*derive it from licjax.models.RoundingAboutMean"),
        ("far analysis", "its analysis sees further than its margin of 8 pixels"),
        ("pooling", "its synthesis sees further.*pool with licjax.layers.Pool"),
        ("name", "codes 'z', which analyse does not give"),
        ("stride", "check its stride"),
        ("unquantised", "gives no quantised latents"),
        ("forward", "another picture than the one that it trains on"),
        ("free", "another rate than the one that it trains on"),
    ],
)
def test_a_fault_is_named_before_the_first_step(tmp_path, fault, message):
    with pytest.raises(licjax.LicjaxError, match=message):
        train(Authored(fault=fault), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_distribution_whose_tables_are_not_its_bits_is_named():
    class Boastful(Gaussian):
        def bits(self, values):
            return super().bits(values) / 2

    class Wishful(nn.Module):
        @nn.compact
        def __call__(self, stream):
            scale = licjax.layers.parameter(self, "scale", nn.initializers.constant(4), (1, 1, 1, 6))
            stream.code("y", Boastful(0 * scale, scale))

    class Mine(specimens.Plain):
        def setup(self):
            self.analysis, self.synthesis = Conv(6, 8, stride=8, gain=8.0), Dense(192, gain=0.05)
            self.entropy_model = Wishful()

    with pytest.raises(licjax.LicjaxError, match=r"y takes [\d,]+ bits in a file and [\d,]+ in training"):
        licjax.check(Mine())


@pytest.mark.parametrize(
    ("members", "bases", "message"),
    [
        ({"loss_terms": ("mine",)}, (), "no stage's loss has Mine's term 'mine'; name it"),
        ({"at_level": lambda self, level: self}, (), "derive it from licjax.models.RateLevels"),
        ({}, (RateLevels,), "every level for one rate; define loss_weights"),
        ({"loss_weights": lambda self: (1.0, 1.0 + self.level)}, (RateLevels,), "read self.level"),
        ({"about_mean": ("x",)}, (RoundingAboutMean,), "has no latent 'x'; set about_mean to some of y"),
    ],
)
def test_what_training_would_pass_over_is_refused(tmp_path, members, bases, message):
    with pytest.raises(licjax.LicjaxError, match=message):
        train(type("Mine", (*bases, specimens.Plain), members)(), tmp_path)


@pytest.mark.parametrize(
    ("member", "remedy"),
    [("judged", "override forward instead"), ("choose_latents", "derive it from licjax.models.OwnSearch")],
)
def test_a_method_that_nothing_would_call_is_refused_with_the_remedy(member, remedy):
    model = type("Hopeful", (specimens.Plain,), {member: lambda self, *arguments: None})()
    with pytest.raises(licjax.LicjaxError, match=f"Hopeful defines {member}.*{remedy}"):
        licjax.check(model)


def test_a_loss_term_that_forward_does_not_give_is_named(tmp_path):
    model = type("Forgetful", (specimens.Plain,), {"loss_terms": ("mine",)})()
    stages = (Stage(steps=1, learning_rate=1e-3, loss=("rate", "mine")),)
    with pytest.raises(licjax.LicjaxError, match=r"'mine', which Forgetful\.forward does not give; return"):
        licjax.train(Config(model=model, stages=stages, distortion_weight=0.01, crop_size=32), tmp_path)
