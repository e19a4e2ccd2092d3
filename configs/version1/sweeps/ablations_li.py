"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

import functools

from licjax.sweeps import Run

_bits = functools.partial(Run, config="li_content_weighted", quick=True)
_tcae = functools.partial(Run, config="li_tcae", quick=True)
_roi = functools.partial(Run, config="li_roi", quick=True)
_unet = functools.partial(Run, config="li_nonlocal", quick=True)
_POST_MODEL = ("entropy_model",)


def get_runs() -> list[Run]:
    return [
        _unet(name="unet-codes", stages=(0, 1, 2), scored=False),
        _tcae(name="tcae-codes", stages=(0, 1), scored=False),
        _bits(name="importance-map"),
        # 19 bits for 64 pixels are the map's budget of 0.3 bpp.
        _bits(name="no-importance-map", overrides={"model.importance_levels": None, "model.latent": 19}),
        _tcae(name="fixed-levels", overrides={"model.centres": "fixed"}),
        _tcae(name="learned-levels-inclined", init_from="tcae-codes", stages=(2,)),
        _tcae(
            name="learned-levels-raster",
            init_from="tcae-codes",
            stages=(2,),
            fresh=_POST_MODEL,
            overrides={"model.order": "raster"},
        ),
        _unet(name="non-local-context", init_from="unet-codes", stages=(3,)),
        _unet(
            name="local-context",
            init_from="unet-codes",
            stages=(3,),
            fresh=_POST_MODEL,
            overrides={"model.non_local": False},
        ),
        _roi(name="roi-weighting"),
        _roi(name="no-roi-weighting", overrides={"box_weight": 1}),
    ]
