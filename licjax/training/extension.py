"""Plans the stages of a run that is trained for longer than its recipe says."""

import dataclasses
import itertools
import logging
from collections.abc import Sequence
from typing import NamedTuple

from licjax.errors import LicjaxError
from licjax.training.config import Config, is_transformation

_log = logging.getLogger(__name__)


class Plan(NamedTuple):
    """A recipe with its extensions.

    They go to its main stage. Any later stages fit parts such as the priors to that stage's result, so an
    extension then repeats the main stage and those, in their proportions.
    """

    recipe: Config
    totals: tuple[int, ...] = ()
    """The number of steps after each extension."""

    @property
    def config(self) -> Config:
        stages = self.recipe.stages
        last = dataclasses.replace(self.recipe, stages=stages[self._main :])
        for before, total in itertools.pairwise((self.recipe.steps, *self.totals)):
            if len(last.stages) == 1:
                stages = (*stages[:-1], stages[-1].with_steps(stages[-1].steps + total - before))
            else:
                stages += last.with_steps(total - before).stages
        return dataclasses.replace(self.recipe, stages=stages)

    @property
    def pauses(self) -> list[int]:
        """The steps after which the main stage yields to later ones. Its optimiser's state is kept there."""
        period = len(self.recipe.stages) - self._main
        return self.ends[self._main :: period] if period > 1 else []

    def pause_before(self, step: int) -> int | None:
        """Returns where the main stage had paused, if it is taken up again after this step."""
        return dict(zip((self.recipe.steps, *self.totals), self.pauses, strict=False)).get(step)

    @property
    def ends(self) -> list[int]:
        return list(itertools.accumulate(stage.steps for stage in self.config.stages))

    @property
    def _main(self) -> int:
        """The index of the last of the stages that train the most of the model for distortion."""
        ranks = [("distortion" in x.loss, -len(x.frozen), i) for i, x in enumerate(self.recipe.stages)]
        return max(ranks)[-1] if max(ranks)[0] else len(ranks) - 1


def plan_of(recipe: Config, totals: Sequence[int], reached: int, extend_to: int | None) -> Plan:
    """Adds an extension to a run's earlier `totals`. One that is not finished can be shortened."""
    plan = Plan(recipe, tuple(totals))
    if extend_to is None or extend_to == plan.config.steps:
        return plan
    if not reached:
        raise LicjaxError("there is no run here to extend; give its --workdir, or use --steps")
    if is_transformation(recipe.optimiser):
        _log.warning("the optimiser goes on with its own schedule, which may have fallen to 0 by now")
    least = max(reached, recipe.steps)
    if extend_to < least + (least not in (recipe.steps, *totals)):
        raise LicjaxError(f"this run has {least} steps already; give --extend-to more than that")
    changed = Plan(recipe, (*(x for x in totals if x < extend_to), *[extend_to] * (extend_to > recipe.steps)))
    if sum(end < reached for end in changed.ends) != sum(end < reached for end in plan.ends):
        raise LicjaxError(f"--extend-to: step {reached} would then lie in another stage; give more steps")
    return changed
