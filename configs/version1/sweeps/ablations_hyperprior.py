"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

import functools

from licjax.sweeps import Run

_guo = functools.partial(Run, config="guo_3d_context", quick=True)
_wu = functools.partial(Run, config="wu_dual_hyperprior", quick=True)
_zhao = functools.partial(Run, config="zhao_blockwise", quick=True)


def get_runs() -> list[Run]:
    return [
        _guo(name="guo-3d"),
        _guo(name="guo-2d", overrides={"model.groups": 1}),
        _zhao(name="zhao-codec", stages=(0,), scored=False),
        _wu(name="wu-enhancer"),
        _wu(name="wu-no-enhancer", overrides={"model.enhancer_width": None}),
        _zhao(name="zhao-fusion", init_from="zhao-codec", stages=(1, 2)),
        _zhao(
            name="zhao-no-fusion",
            init_from="zhao-codec",
            stages=(2,),
            overrides={"model.fusion_width": None, "stages.2.steps": 350},
        ),
        _zhao(name="zhao-fine-tuned", init_from="zhao-fusion", stages=(3,), curve="Zhao2021 (rounded)"),
        # The same further steps with noise, to tell rounding from longer training.
        _zhao(
            name="zhao-noise-tuned",
            init_from="zhao-fusion",
            stages=(3,),
            overrides={"stages.3.quantiser": "noise"},
            curve="Zhao2021 (noisy)",
        ),
    ]
