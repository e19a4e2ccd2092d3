"""The experiments of Li 2020, chapter 3.

licjax sweep claims_li_tcae --data DIR --eval-data DIR [--quick] [--claim main]
"""

import dataclasses
import functools
import itertools

from licjax.sweeps import Claim, Run

_tcae = functools.partial(Run, config="li_tcae")
_CODES = _tcae(name="tcae-codes", stages=(0, 1), scored=False)


def get_claims(quick: bool) -> list[Claim]:
    whole, counts = _tcae(name="li_tcae"), (12, 28) if quick else range(4, 25, 4)
    no_map = tuple(_without_map(f"tcae-no-map-{count}", latent=count) for count in counts)
    residual = tuple(
        _tcae(name=f"tcae-residual-{quality}", overrides={"model.blocks": "residual", "quality": quality})
        for quality in ((4, 6) if quick else (2, 4))
    )
    return [
        Claim(name="li3-map", arm=whole, rivals=no_map, by="ms_ssim", main=True),
        Claim(name="li3-dense-blocks", arm=whole, rivals=residual, by="ms_ssim"),
        *_levels(),
        *_contexts(),
    ]


def _without_map(name: str, **settings: object) -> Run:
    overrides = {f"model.{key}": value for key, value in settings.items()}
    return _tcae(name=name, overrides=overrides | {"model.importance_levels": None})


def _levels() -> list[Claim]:
    """Each kind against the next, with 96 bits of codes at a position."""

    def run(kind: str) -> Run:
        settings = {"centres": kind, "latent": 96 if kind == "binary" else 32, "signed_codes": False}
        plain = _without_map(f"tcae-{kind}", **settings, centre_speed=10.0, revive_centres=True)
        learning = {"stages.1.frozen": (), "stages.1.loss": ("distortion", "quantisation")}
        # A start would set the centres, which are what is compared.
        return dataclasses.replace(
            plain, overrides={**plain.overrides, "start": "random", "stages.0.frozen": ()} | learning
        )

    return [
        Claim(name=f"li3-{better}-levels", arm=run(better), rivals=(run(worse),), by="ms_ssim")
        for better, worse in itertools.pairwise(("per_channel", "shared", "fixed", "binary"))
    ]


def _contexts() -> list[Claim]:
    def run(order: str, blocks: int) -> Run:
        return _tcae(
            name=f"tcae-{order}-{blocks}",
            init_from=_CODES.name,
            stages=(2,),
            fresh=("entropy_model",),
            overrides={"model.order": order, "model.context_blocks": blocks},
            curve=f"{order}, {blocks} blocks",
        )

    claim = functools.partial(Claim, after=(_CODES,))
    inclined, raster = run("inclined", 8), run("raster", 8)
    return [
        claim(name="li3-inclined-speed", arm=inclined, rivals=(raster,), by="decode_s"),
        claim(name="li3-inclined-rate", arm=inclined, rivals=(raster,), by="bpp"),  # It claims a draw.
        # The map's network has four times as many blocks.
        *(
            claim(
                name=f"li3-{2 * x}-blocks", arm=run("inclined", 2 * x), rivals=(run("inclined", x),), by="bpp"
            )
            for x in (1, 2, 4)
        ),
    ]
