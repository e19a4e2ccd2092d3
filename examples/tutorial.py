"""The code of docs/tutorial.md: from a first run to a context model of your own, and its BD-rate."""

import argparse
from pathlib import Path

import flax.linen as nn
import jax.numpy as jnp

import licjax
from licjax.entropy import ContextModel, FactorisedDensity, Gaussian, MaskedConv, Schedule
from licjax.layers import Dense, leaky_relu, times_power_of_two
from licjax.models import Analysis, Balle2018, HyperAnalysis, HyperSynthesis, Synthesis
from licjax.training import Config, Stage

parser = argparse.ArgumentParser()
parser.add_argument("--data", help="photos to train on")
parser.add_argument("--test", help="photos to score on")
parser.add_argument("--steps", type=int, default=600)
parser.add_argument("--weights", type=float, nargs="+", default=[0.002, 0.004, 0.008])
parser.add_argument("--out", type=Path, default=Path("runs/tutorial"))
options, _ = parser.parse_known_args()


def train(model, weight):
    recipe = Config(
        model=model,
        distortion_weight=weight,  # λ in the loss, bits per pixel + λ · MSE.
        stages=(Stage(steps=1, learning_rate=1e-4),),
        quantiser="mixed",
        batch_size=4,
        crop_size=128,
    ).with_quick_start(options.steps, learning_rate=1e-3, faster=("hyper_analysis", "entropy_model"))
    print(f"training {type(model).__name__} at λ = {weight}", flush=True)
    return licjax.train(recipe, options.out / f"{type(model).__name__}-{weight}", options.data)


baseline = Balle2018(hidden=32, latent=64)

if __name__ == "__main__":
    first = train(baseline, options.weights[0])
    score = licjax.evaluate(first, options.test).mean
    print(f"{score.bpp:.3f} bpp, {score.psnr:.2f} dB")


class Neighbours(ContextModel):
    schedule = Schedule(col=1, row=2)

    @nn.compact
    def __call__(self, sites, y, scale):
        seen = times_power_of_two(jnp.concatenate([y, jnp.abs(y)], axis=-1), -3)
        hidden = leaky_relu(MaskedConv(128, size=3)(sites, seen))
        mean, correction = jnp.split(Dense(2 * y.shape[-1], gain=0.0)(hidden), 2, axis=-1)
        return Gaussian(mean, sites.at(scale) + correction)


class Priors(nn.Module):
    hidden: int
    latent: int

    @nn.compact
    def __call__(self, stream):
        z = stream.code("z", FactorisedDensity(self.hidden)())
        scale = HyperSynthesis((self.hidden, self.hidden, self.latent), name="hyper_synthesis")(z)
        stream.code_in_context("y", Neighbours(), scale)


class WithContext(Balle2018):
    def setup(self):
        self.analysis = Analysis(self.hidden, self.latent)
        self.synthesis = Synthesis(self.hidden)
        self.hyper_analysis = HyperAnalysis(self.hidden)
        self.entropy_model = Priors(self.hidden, self.latent)


if __name__ == "__main__":
    licjax.check(WithContext(hidden=4, latent=4))


if __name__ == "__main__":
    curves = {
        "baseline": [first, *(train(baseline, weight) for weight in options.weights[1:])],
        "with context": [train(WithContext(hidden=32, latent=64), weight) for weight in options.weights],
    }
    report = options.out / "report"
    scores = licjax.evaluate(
        curves, options.test, against="jpeg", anchor="baseline", report=report, overwrite=True
    )
    print(f"BD-rate against the baseline: {scores.bd_rate('with context'):+.1f}%")
    print(f"plot: {report / 'psnr.png'}")
