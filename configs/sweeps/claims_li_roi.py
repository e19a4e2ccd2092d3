"""The experiment of Li 2020, section 3.5. benchmarks/detection.py puts a detector behind its runs.

licjax sweep claims_li_roi --data DIR --eval-data DIR --boxes FILE --eval-boxes FILE [--quick] [--claim main]
"""

from licjax.sweeps import Claim, Run


def get_claims(quick: bool) -> list[Claim]:
    plain = tuple(
        Run(
            name=f"roi-unweighted-{quality}", config="li_roi", overrides={"box_weight": 1, "quality": quality}
        )
        for quality in ((5, 7) if quick else (2, 3, 4, 5))
    )
    weighted = Run(name="li_roi", config="li_roi")
    return [Claim(name="li3.5-boxes", arm=weighted, rivals=plain, by="psnr_inside", main=True)]
