"""licjax.check passes a sound model, and names each fault that an author can build in."""

import flax.linen as nn
import jax.numpy as jnp
import pytest
import specimens

import licjax
from licjax.entropy import ContextModel, Gaussian, MaskedConv, Schedule
from licjax.layers import Conv, Dense, exp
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
        return (
            {"y": self.analysis(images)} if self.fault == "unquantised" else super().analyse(images, quantise)
        )

    def forward(self, images, mode):
        result = super().forward(images, mode)
        return result._replace(reconstruction=result.reconstruction + 0.1 * (self.fault == "forward"))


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
        ("name", "codes 'z', which analyse does not give"),
        ("stride", "check its stride"),
        ("unquantised", "gives no quantised latents"),
        ("forward", "another picture than the one that it trains on"),
    ],
)
def test_a_fault_is_named(fault, message):
    with pytest.raises(licjax.LicjaxError, match=message):
        licjax.check(Authored(fault=fault))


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
