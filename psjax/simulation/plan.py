"""`plan`: the precision and power of a planned set of surrogate-validation trials, by simulation."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from psjax.core.display import Block, Result, brief
from psjax.core.errors import check_count, check_level, check_number, check_own_scale
from psjax.core.frozen import copy_table
from psjax.core.runtime import Seed
from psjax.simulation.chunks import Chunk, Rows, intervals, sampled
from psjax.simulation.curves.scoring import assess_curves
from psjax.simulation.executors import as_executor
from psjax.simulation.scenario import AnyScenario, Scenario, as_scenarios
from psjax.simulation.study import CHUNK_SIZE, checked_options, gather
from psjax.surrogate.criteria import MARGIN, chances_in, check_margin


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """The expected interval widths and power of each design of validation trials, as simulated by `plan`."""

    scenarios: tuple[AnyScenario, ...]
    seed: int
    margin: float
    threshold: float
    level: float
    _table: pd.DataFrame

    def summary(self, *, scale: str | None = None) -> pd.DataFrame:
        """For each design: its `n_trials` and `n`, each stratum's mean interval width, and the power.

        `power_necessity`, `power_sufficiency`, `power_both` and `power_no_paradox` are the chances that
        the posterior probability reaches the threshold, each with a Monte Carlo standard error (`_se`).
        `failures` counts replicates whose chains did not converge; they are included. For a `CurveScenario` the
        widths are of the direct effect and the slope, and there is no `power_no_paradox`.
        """
        check_own_scale(scale, ["difference"], "The margin and the widths are differences. Leave scale out.")
        return copy_table(self._table)

    def _blocks(self) -> list[Block]:
        power = self._table.filter(regex="^power_.*(?<!_se)$|^failures")
        return [
            f"Expected widths of {self.level:.0%} intervals:",
            self._table.filter(regex="^width_").rename(columns=lambda name: name.removeprefix("width_")),
            f"The chance of a posterior probability of {self.threshold:g} or more, at the margin {brief(self.margin)}:",
            power.rename(columns=lambda name: name.removeprefix("power_")),
        ]


def plan(
    scenario: AnyScenario | Iterable[AnyScenario],
    *,
    margin: float = MARGIN,
    n_trials: int | Iterable[int] | None = None,
    n: float | Iterable[float] | None = None,
    threshold: float = 0.95,
    level: float = 0.95,
    replicates: int = 200,
    seed: Seed = 0,
    executor: Any = None,
    progress: bool = True,
) -> Plan:
    """Simulate planned trials for their expected interval widths and power to establish necessity and sufficiency.

    The answer depends as much on how the trials' strata, or their gains on a whole surrogate, differ as on their size.

    Args:
        scenario: A `Scenario` or a `CurveScenario`. Several scenarios give a row each.
        margin: The largest effect that counts as none, as for `surrogacy`. A default in the endpoint's units is that
            of the first scenario's first replicate.
        n_trials: Numbers of trials to try. The scenario's trials are taken in order, and repeated if needed.
        n: Mean numbers of patients a trial to try.
        threshold: The posterior probability that establishes a criterion.
        level, replicates, seed, executor, progress: As for `study`.

    >>> plan(ps.paper_scenarios()[8], n=(500, 2000), replicates=16).summary()["n"].tolist()
    [500.0, 2000.0]
    """
    threshold = check_number("threshold", threshold, 0, 1, closed=False)
    designs = as_scenarios(
        _resized(base, number, size)
        for base in as_scenarios(scenario)
        for number in _listed(n_trials)
        for size in _listed(n)
    )
    options = checked_options(replicates, seed, check_level(level), "hmc", None, CHUNK_SIZE)
    if len({type(design.outcome) for design in designs}) > 1:
        raise ValueError(
            "The scenarios have different kinds of endpoint, which one margin cannot serve. Plan each apart."
        )
    first = designs[0].replicates(range(1), options.seed)[0] if designs[0].outcome else None
    margin = check_margin(margin, first)
    work = functools.partial(_assess if isinstance(designs[0], Scenario) else assess_curves, margin, threshold)
    lines = []
    results = gather(work, designs, options, as_executor(executor), None, progress)
    for design, rows in zip(designs, results, strict=True):
        line = {"n_trials": len(design.sizes), "n": design.sizes.mean()}
        widths = rows["width"].mean(axis=0)
        line |= {f"width_{name}": width for name, width in zip(design.estimands, widths, strict=True)}
        for name in (name for name in ("necessity", "sufficiency", "both", "no_paradox") if name in rows):
            power = rows[name].mean()
            line |= {f"power_{name}": power, f"power_{name}_se": np.sqrt(power * (1 - power) / replicates)}
        lines.append(line | {"failures": int((~rows["converged"]).sum())})
    table = pd.DataFrame(lines, pd.Index([design.name for design in designs], name="scenario"))
    return Plan(designs, options.seed, margin, threshold, level, table)


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) else [values]


def _resized(scenario: AnyScenario, n_trials: int | None, n: float | None) -> AnyScenario:
    if getattr(scenario, "patients", None) is not None:
        raise ValueError("A scenario with patients= has their trials and sizes, which plan cannot change. Use study.")
    if n_trials is None and n is None:
        return scenario
    available = len(scenario.sizes)
    order = np.arange(available if n_trials is None else check_count("n_trials", n_trials)) % available
    sizes = scenario.sizes[order] * (1 if n is None else check_number("n", n, 2, np.inf) / scenario.sizes[order].mean())
    return scenario.resized(order, sizes, f"{scenario.name}: as {len(order)} of {sizes.mean():g}")


def _assess(margin: float, threshold: float, chunk: Chunk) -> Rows:
    _, posteriors = sampled(chunk)
    outcome = chunk.scenario.outcome
    sign = -1 if outcome and outcome.better == "lower" else 1
    chances = chances_in(posteriors, chunk.scenario.model.structure.strata, margin, sign)
    rows = {name.removeprefix("p_"): chance >= threshold for name, chance in chances.items()}
    _, lower, upper = intervals(posteriors, chunk.options.level)
    both = rows["necessity"] & rows["sufficiency"]
    return rows | {"both": both, "width": upper - lower, "converged": posteriors["converged"].values}
