"""The experiments of Li 2020, chapter 5.

licjax sweep claims_li_nonlocal --data DIR --eval-data DIR [--quick] [--claim main]
"""

import functools

from licjax.sweeps import Claim, Run

_unet = functools.partial(Run, config="li_nonlocal")


def get_claims(quick: bool) -> list[Claim]:
    codes = _unet(name="unet-codes", stages=(0, 1, 2), scored=False)
    post = functools.partial(_unet, init_from=codes.name, stages=(3,), fresh=("entropy_model",))
    local = post(name="local-context", overrides={"model.non_local": False})

    # Chapter 4's highest quality, whose number of channels is this chapter's highest too.
    high = {"quality": 6, "model.latent": 32, "batch_size": 4}
    all_local = _unet(
        name="unet-local", overrides=high | {"model.non_local": False, "model.non_local_mixture": False}
    )
    dense = Run(name="dense-local", config="li_ccn", overrides=high)

    def rateless(name: str, config: str, **overrides: object) -> Run:
        return Run(
            name=f"{name}-rateless",
            config=config,
            stages=(0,),
            overrides=high | {"stages.0.frozen": ()} | overrides,
        )

    plain = rateless("dense", "li_ccn")
    return [
        Claim(
            name="li5-non-local",
            arm=post(name="non-local-context"),
            rivals=(local,),
            by="bpp",
            after=(codes,),
            main=True,
        ),
        Claim(name="li5-unet", arm=all_local, rivals=(dense,)),
        Claim(
            name="li5-non-local-joint", arm=_unet(name="unet-non-local", overrides=high), rivals=(all_local,)
        ),
        Claim(name="li5-unet-rateless", arm=rateless("unet", "li_nonlocal"), rivals=(plain,), by="psnr"),
        Claim(
            name="li5-residual-rateless",
            arm=rateless("residual", "li_ccn", **{"model.blocks": "residual"}),
            rivals=(plain,),
            by="psnr",
        ),
    ]
