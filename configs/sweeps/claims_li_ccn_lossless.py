"""The experiments of Li 2020, chapter 4, without loss. The table of other codecs has JPEG 2000.

licjax sweep claims_li_ccn_lossless --data DIR --eval-data DIR --grey --against png,jpeg2000 \\
    [--quick] [--claim main]
"""

import functools

from licjax.sweeps import Claim, Run

_planes = functools.partial(Run, config="li_ccn_lossless")


def get_claims(quick: bool) -> list[Claim]:
    def sized(blocks: int, size: int, order: str = "inclined") -> Run:
        overrides = {"model.context_blocks": blocks, "model.kernel_size": size, "model.order": order}
        return _planes(name=f"planes-{order}-{blocks}-{size}", overrides=overrides)

    claim = functools.partial(Claim, by="bpp")
    full = _planes(name="li_ccn_lossless") if quick else sized(16, 5)
    light = _planes(name="planes-light", overrides={"form": "light"})
    return [
        claim(name="li4-full-model", arm=full, rivals=(light,), main=True),
        *(
            claim(
                name=f"li4-{2 * blocks}-blocks-{size}",
                arm=sized(2 * blocks, size),
                rivals=(sized(blocks, size),),
            )
            for blocks in (4, 8)
            for size in (3, 5)
        ),
        *(claim(name=f"li4-wide-kernel-{x}", arm=sized(x, 5), rivals=(sized(x, 3),)) for x in (4, 8, 16)),
        claim(name="li4-inclined", arm=sized(16, 5), rivals=(sized(16, 5, "raster"),)),
    ]
