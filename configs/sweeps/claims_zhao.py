"""The experiments of Zhao 2021.

licjax sweep claims_zhao --data DIR --eval-data DIR [--quick] [--claim main]
"""

import functools

from licjax.sweeps import Claim, Run

_zhao = functools.partial(Run, config="zhao_blockwise")


def get_claims(quick: bool) -> list[Claim]:
    codec = _zhao(name="zhao-codec", stages=(0,), scored=False)
    fused = _zhao(name="zhao-fusion", init_from=codec.name, stages=(1, 2))
    # Training the fusion network alone does not move the codec, so both arms train that equally long.
    plain = _zhao(
        name="zhao-no-fusion", init_from=codec.name, stages=(2,), overrides={"model.fusion_width": None}
    )
    tuned = functools.partial(_zhao, init_from=fused.name, stages=(3,))
    # The same further steps with noise tell rounding from longer training.
    noisy = tuned(
        name="zhao-noise-tuned", overrides={"stages.3.quantiser": "noise"}, curve="tuned with noise"
    )
    return [
        Claim(name="zhao-fusion", arm=fused, rivals=(plain,), after=(codec,), main=True),
        Claim(
            name="zhao-rounding",
            arm=tuned(name="zhao-fine-tuned", curve="tuned on rounded latents"),
            rivals=(noisy,),
            after=(codec, fused),
            main=True,
        ),
    ]
