import itertools

import jax
import numpy as np
import pytest

from licjax.entropy import Schedule

MINNEN, LEE = Schedule(col=1, row=3), Schedule(col=1, row=2)
GUO, INCLINED = Schedule(col=2, row=6, group=1, groups=2), Schedule(col=1, row=1, group=1, groups=4)


@pytest.mark.parametrize(("schedule", "steps"), [(MINNEN, 141), (LEE, 110), (GUO, 282), (INCLINED, 82)])
def test_steps_for_the_latent_of_a_768_by_512_image(schedule, steps):
    assert schedule.steps(32, 48) == steps


@pytest.mark.parametrize("grid", [(1, 7), (7, 1), (5, 9), (9, 4)])
@pytest.mark.parametrize("schedule", [MINNEN, LEE, GUO, INCLINED])
def test_planes_hold_every_site_once_at_its_step(schedule, grid):
    rows, cols = jax.device_get(
        jax.jit(jax.vmap(lambda step: schedule.plane(step, *grid)))(np.arange(schedule.steps(*grid)))
    )
    found = [
        (step, rows[step, lane, group], cols[step, lane, group], group)
        for step, lane, group in np.argwhere((rows >= 0) & (rows < grid[0]) & (cols >= 0) & (cols < grid[1]))
    ]
    assert sorted(found) == sorted(
        (int(schedule.step(*site)), *site) for site in np.ndindex(*grid, schedule.groups)
    )


def test_minnens_schedule_gives_the_twelve_causal_taps():
    square = list(itertools.product(range(-2, 3), repeat=2))
    assert [offset for offset in square if MINNEN.visible(*offset, strict=True).all()] == square[:12]
