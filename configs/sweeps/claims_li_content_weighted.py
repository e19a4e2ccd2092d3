"""The experiments of Li 2020, chapter 2.

licjax sweep claims_li_content_weighted --data DIR --eval-data DIR [--quick] [--claim main]
"""

import functools

from licjax.sweeps import Claim, Run

_bits = functools.partial(Run, config="li_content_weighted")


def get_claims(quick: bool) -> list[Claim]:
    whole = _bits(name="li_content_weighted")
    no_map = tuple(
        _bits(name=f"bits-no-map-{count}", overrides={"model.importance_levels": None, "model.latent": count})
        for count in ((24, 64) if quick else (8, 16, 24, 32))
    )
    codes = _bits(name="bits-codes", stages=(0, 1), scored=False)

    def coded(for_codes: str, for_map: str) -> Run:
        return _bits(
            name=f"bits-{for_codes}-{for_map}",
            init_from=codes.name,
            stages=(2,),
            fresh=("entropy_model",),
            overrides={"model.code_predictor": for_codes, "model.map_predictor": for_map},
        )

    both = coded("network", "network")
    return [
        Claim(name="li2-map", arm=whole, rivals=no_map, by="psnr", main=True),
        Claim(
            name="li2-coding-the-codes",
            arm=both,
            rivals=(coded("none", "network"),),
            by="bpp",
            after=(codes,),
        ),
        Claim(
            name="li2-coding-the-map", arm=both, rivals=(coded("network", "none"),), by="bpp", after=(codes,)
        ),
        # The thesis's rival adapts its table to each picture. Ours is fitted to the training photos.
        Claim(name="li2-network", arm=both, rivals=(coded("table", "table"),), by="bpp", after=(codes,)),
    ]
