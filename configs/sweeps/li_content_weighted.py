"""Li 2020, chapter 2: five rates before entropy coding. The values are our choice.

licjax sweep configs/sweeps/li_content_weighted.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [
        Run(name=f"bpp-{bpp}", config="li_content_weighted", overrides={"bpp": bpp})
        for bpp in (0.15, 0.25, 0.4, 0.6, 0.9)
    ]
