"""The two steps that draw: the margins, and then the dependence given them."""

import time
from concurrent.futures import Executor
from functools import cached_property

import cloudpickle
import numpy as np

from pymc_maxid.inference.cut.nested_chain import CENTRE_DRAWS, DRAWS_PER_STATE
from pymc_maxid.inference.draws import STAT
from pymc_maxid.inference.laplace import method as laplace
from pymc_maxid.inference.laplace.approximation import Approximation
from pymc_maxid.inference.running.chains import ONE_AT_A_TIME, Chains, Job, Stage
from pymc_maxid.model.graph.variables import Arrays, Variables
from pymc_maxid.system.progress import Report
from pymc_maxid.workflow.plan import Plan

# Before a dependence, a chain of the margins needs no more than this, whatever that one does.
_MARGINS_TUNE, _MARGINS_THIN = 200, 4
_PASSED_ON = (STAT + "diverging", STAT + "unweighted")  # from the margins to the fit's statistics
# For a dependence, Laplace's method draws in blocks, each for a pair of chains. So more draws or
# chains leave the first ones as they are, and use none of them again.
_BLOCK = 200
# Beside the chains, more values of the variances and ranges cost little.
_GROUPS_IN_A_BLOCK = 48


class LaplaceMargins:
    """Draws of the margins by Laplace's method, which can be asked for as those of `Chains` are."""

    def __init__(self, plan: Plan, report: Report) -> None:
        assert plan.margins
        self._plan, self._report, self._variables = plan, report, Variables(plan.margins)
        self._blocks: dict[tuple[int, int], tuple[Arrays, Approximation]] = {}
        self.seconds = np.zeros(plan.settings.chains)

    def _block(self, pair: int, number: int) -> tuple[Arrays, Approximation]:
        """Arrays (chain, draw, ...), and their check."""
        if (pair, number) not in self._blocks:
            plan, settings, began = self._plan, self._plan.settings, time.process_time()
            chains, draws, seed = settings.chains, settings.draws, [settings.random_seed or 0]
            effort = {}
            if plan.dependence:
                chains, draws, seed = 2, _BLOCK, [*seed, pair, number, 2]
                effort["least_groups"] = _GROUPS_IN_A_BLOCK
            with ONE_AT_A_TIME:
                values, check = laplace.draw(
                    self._variables,
                    plan.data,
                    plan.initvals,
                    chains * draws,
                    margins_first=settings.margins_first,
                    seed=seed,
                    cores=plan.cores,
                    report=self._report,
                    **effort,
                )
            arrays = {name: x.reshape(chains, draws, *x.shape[1:]) for name, x in values.items()}
            self._blocks[pair, number] = arrays, check
            self.seconds += (time.process_time() - began) / settings.chains
        return self._blocks[pair, number]

    @cached_property
    def check(self) -> Approximation:
        """Raises `laplace.Failure` if there is no approximation at all."""
        return self._block(0, 0)[1]

    def run_to(self, draws: int, *_: object) -> Arrays:
        if not self._plan.dependence:
            return self._block(0, 0)[0]
        pairs, numbers = range(-(-self._plan.settings.chains // 2)), range(-(-draws // _BLOCK))
        blocks = [[self._block(pair, number)[0] for number in numbers] for pair in pairs]
        return {
            name: np.concatenate([np.concatenate([b[name] for b in row], 1) for row in blocks])
            for name in blocks[0][0]
        }


def job_for(plan: Plan, stage: Stage) -> Job:
    """The margins' job has their own model, and the others the whole one."""
    own = plan.settings
    assert own.tune is not None and own.thin and own.target_accept and own.random_seed is not None
    sampler, tune, thin = "hmc" if own.sampler == "laplace" else own.sampler, own.tune, own.thin
    if stage == "margins" and (plan.dependence or sampler == "block"):
        tune, thin = min(tune, _MARGINS_TUNE), min(thin, _MARGINS_THIN)
        sampler = "hmc" if sampler == "block" else sampler
    reading = plan.margins if stage == "margins" and plan.margins else plan.reading
    pickled = cloudpickle.dumps((reading.model, plan.data))
    return Job(stage, pickled, sampler, tune, thin, own.target_accept, own.random_seed)


class Steps:
    """The steps of a plan, with `approximate` margins if it has those.

    A joint fit is the step of the dependence, with nothing given.
    """

    def __init__(
        self, plan: Plan, approximate: LaplaceMargins | None, executor: Executor, report: Report
    ) -> None:
        def chains(stage: Stage, is_last: bool) -> Chains:
            job, count = job_for(plan, stage), plan.settings.chains
            checkpoint = plan.checkpoint if is_last else plan.checkpoint.margins
            return Chains(job, count, plan.initvals, executor, checkpoint, report)

        self._margins: LaplaceMargins | Chains | None = approximate
        if plan.margins and not approximate:
            self._margins = chains("margins", not plan.dependence)
        self._dependence = chains(last_stage(plan), True) if plan.dependence else None

    @property
    def seconds(self) -> list[float]:
        """Each chain's processor time so far."""
        spent = [step.seconds for step in (self._margins, self._dependence) if step]
        return np.sum(spent, axis=0).round(1).tolist()

    def run_to(self, draws: int, why: str = "") -> Arrays:
        """Arrays (chain, draw, ...) of the free variables, and of what goes with each draw."""
        margins: Arrays = {}
        if self._margins:
            ahead = max(draws + -draws % DRAWS_PER_STATE, CENTRE_DRAWS)
            margins = self._margins.run_to(ahead if self._dependence else draws, {}, why)
        if not self._dependence:
            return margins
        given = {n: x for n, x in margins.items() if n in _PASSED_ON or not n.startswith(STAT)}
        return self._dependence.run_to(draws, given, why)


def last_stage(plan: Plan) -> Stage:
    """That of the chains which give a fit its draws."""
    return "joint" if not plan.margins else "dependence" if plan.dependence else "margins"
