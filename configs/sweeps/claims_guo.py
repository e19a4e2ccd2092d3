"""The experiments of Guo 2020. Padding matters on pictures whose sides are no multiples of 64.

licjax sweep claims_guo --data DIR --eval-data DIR [--quick] [--claim main]
"""

import functools

from licjax.sweeps import Claim, Run

_guo = functools.partial(Run, config="guo_3d_context")


def get_claims(quick: bool) -> list[Claim]:
    codec = _guo(name="guo-codec", stages=(0,), scored=False)
    whole = _guo(name="guo-grdn", init_from=codec.name, stages=(1, 2), curve="GRDN")
    # The stage that trains GRDN alone does not move the codec, so both arms train that equally long.
    no_filter = _guo(
        name="guo-no-grdn", init_from=codec.name, stages=(2,), overrides={"model.grdn": ()}, curve="no GRDN"
    )
    no_padding = _guo(
        name="guo-no-padding",
        init_from=codec.name,
        stages=(1, 2),
        overrides={"stages.2.random_padding": 0},
        curve="no padding",
    )
    return [
        Claim(
            name="guo-groups",
            arm=_guo(name="guo_3d_context"),
            rivals=(_guo(name="guo-one-group", overrides={"model.groups": 1}),),
            main=True,
        ),
        Claim(name="guo-grdn", arm=whole, rivals=(no_filter,), after=(codec,)),
        Claim(name="guo-padding", arm=whole, rivals=(no_padding,), after=(codec,)),
    ]
