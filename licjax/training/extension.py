"""Training a run for longer than its recipe says."""

import dataclasses
import itertools
from pathlib import Path
from typing import NamedTuple

from licjax.errors import LicjaxError, naming
from licjax.training.config import Config
from licjax.training.run_record import step_reached, stored_record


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
        config, last = self.recipe, dataclasses.replace(self.recipe, stages=self.recipe.stages[self._main :])
        for total in self.totals:
            more = total - config.steps
            if len(last.stages) == 1:
                config = config.with_stage(-1, steps=config.stages[-1].steps + more)
            else:
                config = dataclasses.replace(config, stages=config.stages + last.with_steps(more).stages)
        return config

    @property
    def pauses(self) -> list[int]:
        """The steps after which the main stage yields to later ones. Its optimiser's state is kept there."""
        period = len(self.recipe.stages) - self._main
        return self._ends[self._main :: period] if period > 1 else []

    def pause_before(self, step: int) -> int | None:
        """If the main stage is taken up again after this step, where it had paused."""
        return dict(zip((self.recipe.steps, *self.totals), self.pauses, strict=False)).get(step)

    def stage_index(self, step: int) -> int:
        return sum(end < step for end in self._ends)

    @property
    def _ends(self) -> list[int]:
        return list(itertools.accumulate(stage.steps for stage in self.config.stages))

    @property
    def _main(self) -> int:
        """The last of the stages that train the most of the model for distortion."""
        ranks = [("distortion" in x.loss, -len(x.frozen), i) for i, x in enumerate(self.recipe.stages)]
        return max(ranks)[-1] if max(ranks)[0] else len(ranks) - 1


def plan_of(recipe: Config, workdir: Path, extend_to: int | None = None) -> Plan:
    """With the run's earlier extensions. One that is not finished can be shortened."""
    stored = stored_record(workdir).get("extended_to", ())
    plan = Plan(recipe, tuple(total for total in stored if total > recipe.steps))
    if extend_to is None or extend_to == plan.config.steps:
        return plan
    if not (reached := step_reached(workdir)):
        raise LicjaxError(f"{workdir}: there is no run here to extend; give its --workdir, or use --steps")
    least = max(reached, recipe.steps)
    if extend_to < least + (least not in (recipe.steps, *plan.totals)):
        raise LicjaxError(f"{workdir}: this run has {least} steps already; give --extend-to more than that")
    earlier = tuple(total for total in plan.totals if total < extend_to)
    changed = Plan(recipe, earlier + (extend_to,) * (extend_to > recipe.steps))
    with naming(f"{workdir}: --extend-to"):
        if changed.stage_index(reached) != plan.stage_index(reached):
            raise LicjaxError(f"step {reached} would then lie in another stage; give more steps")
    return changed
