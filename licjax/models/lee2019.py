"""Lee, Cho and Beack 2019, "Context-adaptive entropy model for end-to-end optimized image compression".

Two contexts predict each position of ŷ: c′ = exp(h_s(ẑ)), which costs bits, and the decoded neighbours c″,
which are free. The hybrid model, for high rates, does that for the first M1 channels only, and codes the
other M2 as zero-mean Gaussians with scales straight from h_s.
"""

import flax.linen as nn
import jax.numpy as jnp

from licjax.entropy import ContextModel, Field, Gaussian, Schedule, Sites, Stream
from licjax.entropy.windows import WindowConv
from licjax.layers import Conv, Dense, Quantise, Quantised, exp, leaky_relu, parameter
from licjax.models.balle2018 import Analysis, HyperAnalysis, HyperSynthesis, Synthesis
from licjax.models.many_rates import ManyRates
from licjax.models.model import Images, Latents, Model

# 4×4 cells: three rows above the position, two columns to its left and one to its right.
_ROWS, _COLS = range(-3, 1), range(-2, 2)


class WindowEstimator(ContextModel):
    """f, which maps the two windows around a position to μ and σ for all its channels.

    The paper does not give f's hidden layers; these are our choice. They pad relative to the window, so
    they run on gathered windows: slid over the whole latent they would see symbols not yet decoded.
    """

    hidden: int | None = None
    """By default M."""

    schedule = Schedule(col=1, row=2)

    @nn.compact
    def __call__(self, sites: Sites, y: Field, hyper: Field) -> Gaussian:
        hidden = self.hidden or y.shape[-1]
        x = WindowConv(hidden, rows=_ROWS, cols=_COLS, name="Conv_0")(sites, y, hyper)
        places, x = x.shape[:-3], x.reshape(-1, *x.shape[-3:])
        for layer, stride in ((1, 2), (2, 1)):
            x = Conv(hidden, 3, stride=stride, windowed=True, name=f"Conv_{layer}")(leaky_relu(x, 0.2))
        x = Dense(2 * y.shape[-1], gain=0.25)(leaky_relu(x, 0.2).reshape(*places, -1))
        mean, log_scale = jnp.split(x, 2, axis=-1)
        return Gaussian(mean, exp(log_scale))


class ContextAdaptivePriors(nn.Module):
    hidden: int
    latent: int
    light_latent: int
    sampled_positions: int | None
    context: int | None = None

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        z_scale = jnp.abs(parameter(self, "z_scale", nn.initializers.ones, (1, 1, 1, self.hidden)))
        z = stream.code("z", Gaussian(jnp.zeros_like(z_scale), z_scale))
        widths = (self.hidden, self.hidden, self.latent + self.light_latent)
        side = exp(HyperSynthesis(widths, name="hyper_synthesis")(z))
        hyper, scale = jnp.split(side, [self.latent], axis=-1)
        estimator = WindowEstimator(self.context, name="estimator")
        stream.code_in_context("y1", estimator, hyper, samples=self.sampled_positions)
        if self.light_latent:
            stream.code("y2", Gaussian(jnp.zeros_like(scale), scale))


class Lee2019(Model):
    """Lee, Cho and Beack 2019: windows over the hyperprior and the decoded neighbours give μ and σ."""

    hidden: int = 128
    """N."""
    latent: int = 192
    """M, or M1 in the hybrid model."""
    light_latent: int = 0
    """M2. The base model has none."""
    sampled_positions: int | None = 32
    """From how many random positions of a crop training estimates the rate of y1. None takes them all."""
    hyper_abs: bool = True
    """Whether h_a starts with Ballé's absolute value, which the paper leaves open."""
    transform_widths: tuple[int, ...] = ()
    """Those of the hidden layers of g_a and g_s, from the picture's side on, if they are not all N."""
    context_hidden: int | None = None
    """The width of the hidden layers of f, if it is not M."""

    def setup(self) -> None:
        self.analysis = Analysis(self.transform_widths or self.hidden, self.latent + self.light_latent)
        self.synthesis = Synthesis(self.transform_widths or self.hidden)
        self.hyper_analysis = HyperAnalysis(self.hidden)
        self.entropy_model = ContextAdaptivePriors(
            self.hidden, self.latent, self.light_latent, self.sampled_positions, self.context_hidden
        )

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        y = quantise(self.analysis(2 * images - 1))
        z = quantise(self.hyper_analysis(jnp.abs(y.value) if self.hyper_abs else y.value))
        y1 = Quantised(*(part[..., : self.latent] for part in y))
        y2 = Quantised(*(part[..., self.latent :] for part in y))
        return {"y1": y1, "y2": y2, "z": z} if self.light_latent else {"y1": y1, "z": z}

    def synthesise(self, latents: Latents) -> Images:
        y = jnp.concatenate([latents[name] for name in ("y1", "y2") if name in latents], axis=-1)
        return (self.synthesis(y) + 1) / 2


class Lee2019ManyRates(ManyRates, Lee2019):
    """`Lee2019` for a range of rates. The paper trains a model for each."""
