"""Li 2020, section 3.5: seven budgets, trained on boxes.

licjax sweep configs/sweeps/li_roi.py --data DIR --eval-data DIR --boxes FILE --eval-boxes FILE
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [
        Run(name=f"quality-{quality}", config="li_roi", overrides={"quality": quality})
        for quality in range(1, 8)
    ]
