"""Switch off each rule that steers the search, and print what a problem that needs it then loses.

    python -m benchmarks.heuristics [--only PATTERN] [--seeds COUNT]

A rule either finds a higher maximum or saves work. Work is counted and not timed, so the table is the same
on any machine. Each problem was picked because it needs its rule, and most samples need few of them. With
`--seeds`, so many other samples of the same kind are tried, which shows how often the rule matters, and finds
a new problem if a change has made the old one easy. `tests/search/test_heuristics.py` runs the quick rows.

A row that names several starts switches them off together, because no sample is known that needs just one.
"""

import argparse
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from unittest import mock

import numpy as np

from benchmarks.problems import Problem
from skewfit.search.objective import Constraints, Objective, Precision
from skewfit.search.stages import Strategy

LEAST_LOSS, LEAST_WORK = (
    0.05,
    1.05,
)  # a rule is needed if the log-likelihood falls, or the work grows, by these


@dataclass(frozen=True)
class Only:
    """A stand-in for a function that returns only a `part` of what the real one does."""

    part: slice

    def of(self, function: Callable) -> Callable:
        return lambda *arguments, **options: function(*arguments, **options)[self.part]


NOTHING = Only(slice(0))


def second_argument(_: object, second: object, *rest: object) -> object:
    """Stand in for a function that would add to its second argument, or take from it."""
    return second


@dataclass(frozen=True)
class Rule:
    """A rule of the search is switched `off` by giving other values to some names within `skewfit`."""

    name: str
    off: Mapping[str, object]
    problem: Problem
    saves_work: bool = False  # or else it finds a higher maximum
    is_quick: bool = True  # enough for the tests

    @contextmanager
    def switched_off(self) -> Iterator[None]:
        with ExitStack() as stack:
            for name, value in self.off.items():
                target = f"skewfit.{name}"
                stand_in = value.of(resolve_name(target)) if isinstance(value, Only) else value
                stack.enter_context(mock.patch(target, stand_in))
            yield

    def effect(self, problem: Problem) -> tuple[float, float]:
        """Return the most log-likelihood that is lost without the rule, and the factor on the work."""
        values, work = problem.solve()
        with self.switched_off():
            values_without, work_without = problem.solve()
        is_found = np.isfinite(values)
        return float((values[is_found] - values_without[is_found]).max(initial=0.0)), work_without / work

    def is_needed(self, loss: float, work: float) -> bool:
        return work > LEAST_WORK if self.saves_work else loss > LEAST_LOSS


STARTS, STRATEGY = "models.skew_t.starts", "models.skew_t.strategy"
OBJECTIVE, LIKELIHOOD = "models.skew_t.objective", "models.skew_t.likelihood"
SCALAR, JONES_FADDY = "models.scalar.strategy", "models.jones_faddy.likelihood"

RULES = [
    # Any model.
    Rule(
        "Abandon runs that are far behind",
        {"search.objective._GAIN_MARGIN": np.inf},
        Problem("spike", 25, 3, covariates=2),
        saves_work=True,
    ),
    Rule(
        "Abandon them sooner with many rows",
        {"search.objective._TRIAL_STEPS_IF_LARGE": 8},
        Problem("uniform", 5000, 8, d=2),
        saves_work=True,
    ),
    Rule(
        "Explore on a subsample",
        {"search.stages._FIRST_ROWS": 10**9},
        Problem("very heavy", 8000, 0, d=2),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Keep the extreme rows in it",
        {"search.sample._extreme_rows": NOTHING},
        Problem("normal", 10000, 0, covariates=2, design="rare level"),
        saves_work=True,
    ),
    Rule(
        "Carry maxima that chance may have put behind",
        {"search.stages._SLACK": 1e-9},
        Problem("uniform", 8000, 76, d=2),
        is_quick=False,
    ),
    Rule(
        "Carry rival slopes from further behind",
        {"search.stages._RIVAL_SLACK": 0},
        Problem("uniform", 4000, 11, covariates=2, design="equal lines", family="cauchy"),
    ),
    Rule(
        "Hop along the slopes",
        {"search.stages._MOST_HOPS": 0},
        Problem("spike", 30, 105, covariates=1, design="heavy", part="scale", family="t"),
    ),
    Rule(
        "Start replicates from the lower maxima too",
        {"search.stages._MOST_SIMILAR": 1},
        Problem("steep", 40, 15, covariates=1, design="two lines", family="t", task="resamples"),
    ),
    Rule(
        "Give small replicates every fresh start",
        {"search.stages._THOROUGH_UP_TO": 0},
        Problem("cauchy", 30, 1, covariates=1, task="resamples"),
        is_quick=False,
    ),
    # The skew t's starts.
    Rule(
        "Start from least squares",
        {f"{STARTS}.PreliminaryFit.preliminary": Only(slice(1, None))},
        Problem("very heavy", 16, 623, covariates=2, design="shifted"),
    ),
    Rule(
        "Start from a robust fit",
        {f"{STARTS}.PreliminaryFit.preliminary": Only(slice(1))},
        Problem("lognormal", 50, 207, covariates=2, design="two lines", method="bayes"),
    ),
    Rule(
        "Start with a steep alpha, and with matched moments",
        {f"{STARTS}._STEEP_ALPHA": 1.5, f"{STARTS}.PreliminaryFit.matched": NOTHING},
        Problem("cauchy", 25, 405, covariates=2, design="shifted", family="sc", method="bayes"),
    ),
    Rule(
        "Skew the starts along more directions",
        {f"{STARTS}._sides": Only(slice(2))},
        Problem("athletes", 15, 97, d=3, covariates=2, design="two lines", family="sc", method="bayes"),
    ),
    Rule(
        "Start with very heavy tails", {f"{STARTS}._heavy_tailed_starts": NOTHING}, Problem("spike", 30, 142)
    ),
    Rule(
        "Scale those starts by a median",
        {f"{STARTS}._QUANTILE_SCALE_TAU": np.inf},
        Problem("spike", 25, 116, covariates=1, design="shifted"),
    ),
    Rule(
        "Start from rival slopes",
        {f"{STRATEGY}.rival_starts": NOTHING},
        Problem("uniform", 40, 7, covariates=2, design="shifted"),
    ),
    Rule(
        "Make few starts with many terms",
        {f"{STARTS}.MANY_COEFFICIENTS": np.inf},
        Problem("skew t", 1500, 0, covariates=201),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Make only the runs that a budget allows",
        {f"{module}.affordable": second_argument for module in (STARTS, STRATEGY)},
        Problem("t", 2500, 0, d=8),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Abandon a run that follows a higher one",
        {f"{OBJECTIVE}.SkewTObjective.places": Objective.places},
        Problem("t", 25, 3),
        saves_work=True,
    ),
    # The skew t's frontier.
    Rule(
        "Hand runs to the barrier method",
        {f"{OBJECTIVE}.SkewTObjective.heads_for_frontier": Objective.heads_for_frontier},
        Problem("exponential", 80, 6),
        saves_work=True,
    ),
    Rule(
        "Abandon edges that are far behind",
        {f"{OBJECTIVE}._GAIN_MARGIN": np.inf},
        Problem("outliers", 25, 7),
        saves_work=True,
    ),
    Rule(
        "Start on both edges of one response",
        {f"{STRATEGY}._edges_across": NOTHING},
        Problem("normal", 25, 99),
    ),
    Rule(
        "Start on the next best faces, and across each axis",
        {f"{STRATEGY}._with_edge_runs": second_argument},
        Problem("t", 60, 411, d=2, covariates=2),
    ),
    Rule(
        "Rank the faces again", {f"{STRATEGY}.rerank_faces": second_argument}, Problem("steep", 40, 132, d=5)
    ),
    Rule(
        "Try no more faces if the first are far behind",
        {f"{STRATEGY}._ROWS_PER_PARAMETER": np.inf},
        Problem("normal", 800, 6, d=2),
        saves_work=True,
    ),
    Rule(
        "Look at the edges under a penalty",
        {f"{STRATEGY}._explore_frontier": second_argument},
        Problem("spike", 150, 52, d=4, method="mple"),
    ),
    Rule(
        "Start just inside the frontier",
        {f"{STRATEGY}._with_inward_runs": second_argument},
        Problem("athletes", 150, 56, d=6, method="mple"),
        is_quick=False,
    ),
    Rule(
        "Start nearer to it under a penalty",
        {f"{STRATEGY}._STEEPER_INWARD": ()},
        Problem("athletes", 150, 56, d=6, method="mple"),
        is_quick=False,
    ),
    # The skew t on many rows.
    Rule(
        "Take slim steps with many responses",
        {f"{STRATEGY}.SLIM_FROM": np.inf},
        Problem("t", 2500, 0, d=8),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Spend little on a wide subsample's frontier",
        {f"{OBJECTIVE}.SkewTObjective.is_wide_subsample": False},
        Problem("skew t", 6000, 0, d=16),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Merge its runs whatever their alpha*",
        {
            f"{OBJECTIVE}.SkewTObjective.is_slim_subsample": False,
            f"{OBJECTIVE}.SkewTObjective.is_wide_subsample": property(lambda objective: objective.slack > 0),
        },
        Problem("skew t", 6000, 0, d=16),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Drop an edge that a higher run leads to",
        {f"{STRATEGY}._SAME_DIRECTION": np.inf},
        Problem("steep", 5000, 10),
        saves_work=True,
    ),
    Rule(
        "Skip an edge that many rows lie beyond",
        {f"{STRATEGY}._FIRM_ALPHA": np.inf},
        Problem("one slant", 20000, 0, d=30),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Search longer where a run is stuck at alpha = 0",
        {f"{STRATEGY}._STUCK_TAU": -1.0},
        Problem("normal", 40, 2, family="sn", task="simulations"),
    ),
    Rule(
        "Carry an edge with a finite alpha too",
        {f"{STRATEGY}._ROWS_PER_ALPHA": 1e-100},
        Problem("uniform", 8000, 76, d=2),
        is_quick=False,
    ),
    Rule(
        "Restart nearly normal fits from their moments",
        {f"{STRATEGY}._NORMAL_TAU": 0},
        Problem("normal", 30000, 1, d=3),
        saves_work=True,
    ),
    Rule(
        "Carry the cheap runs first",
        {f"{STRATEGY}.SkewTStrategy.resume": Strategy.resume},
        Problem("exponential", 30000, 1, d=3),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Rank the faces of all the rows",
        {f"{STRATEGY}.SkewTStrategy.improved": Strategy.improved},
        Problem("uniform", 2100, 5, d=8, family="sn"),
        is_quick=False,
    ),
    Rule(
        "Look at the edge of all the rows under a penalty",
        {f"{STRATEGY}._sharpened": second_argument},
        Problem("lognormal", 2100, 12, covariates=5, method="mple"),
        is_quick=False,
    ),
    # The skew t's groups and replicates.
    Rule(
        "Give replicates fresh starts",
        {f"{STRATEGY}.SkewTStrategy.fresh_starts": NOTHING},
        Problem("cauchy", 30, 1, covariates=1, task="resamples"),
        is_quick=False,
    ),
    Rule(
        "Search the hull of each replicate",
        {f"{STRATEGY}.SkewTStrategy.can_reuse_starts": Strategy.can_reuse_starts},
        Problem("uniform", 50, 1, d=2, task="simulations"),
    ),
    Rule(
        "Search those hulls together",
        {f"{STRATEGY}.SkewTStrategy.search_each": Strategy.search_each},
        Problem("normal", 30, 0, d=2, task="simulations"),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Search sets of one response together",
        {f"{STRATEGY}.SkewTStrategy.search_together": Strategy.search_together},
        Problem("steep", 60, 0, task="groups"),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Start each set from its moments",
        {f"{STRATEGY}._CLEAR_SKEWNESS": np.inf},
        Problem("gamma", 120, 3, task="groups"),
        saves_work=True,
    ),
    Rule(
        "Start heavy-tailed sets again",
        {f"{STRATEGY}._LIGHT_TAU": np.inf},
        Problem("outliers", 15, 3, covariates=1, task="simulations"),
    ),
    Rule(
        "Start each set on its edges", {f"{STRATEGY}._edges": NOTHING}, Problem("steep", 60, 0, task="groups")
    ),
    Rule(
        "Skip the edges that a rough fit rules out",
        {f"{STRATEGY}._SCREEN_GAP": np.inf},
        Problem("gamma", 120, 3, task="groups"),
        saves_work=True,
    ),
    Rule(
        "Start each set just inside its edge",
        {f"{STRATEGY}._with_inward_runs": second_argument},
        Problem("clusters", 30, 8, task="groups"),
        is_quick=False,
    ),
    Rule(
        "Search very heavy-tailed sets at length",
        {f"{STRATEGY}._HEAVY_TAU": np.inf},
        Problem("cauchy", 15, 45, covariates=1, task="simulations"),
    ),
    Rule(
        "Search bimodal sets at length",
        {f"{STRATEGY}._BIMODAL": np.inf},
        Problem("spike", 30, 21, task="groups"),
        is_quick=False,
    ),
    # The skew t's profiles.
    Rule(
        "Profile from inside an edge too",
        {f"{LIKELIHOOD}.softened": NOTHING},
        Problem("exponential", 6000, 1, task="xi"),
        is_quick=False,
    ),
    Rule(
        "Drop starts far from the fixed alpha",
        {f"{LIKELIHOOD}._FAR_ALPHA": np.inf},
        Problem("uniform", 60, 1, d=2, task="alpha[y0]"),
        saves_work=True,
    ),
    Rule(
        "Find the other alphas' limit once",
        {f"{LIKELIHOOD}.SkewTLikelihood.plateau": NOTHING},
        Problem("uniform", 60, 1, d=2, task="alpha[y0]"),
    ),
    Rule(
        "Meet a constraint without moving the edge",
        {"models.skew_t.parametrization.FixedQuantities.directions": Constraints.directions},
        Problem("athletes", 200, 0, d=3, task="alpha[y0]"),
        is_quick=False,
    ),
    # Censored rows, and a scale or skew that varies.
    Rule(
        "Scalar: start from fitted seeds, heavy tails and strong skews",
        {
            f"{SCALAR}._SEED_PRECISION": Precision(np.inf, np.inf),
            f"{SCALAR}._symmetric_seeds": Only(slice(2)),
            f"{SCALAR}._STRONG": 1.2,
        },
        Problem("very heavy", 80, 171, covariates=2, design="heavy", part="scale"),
    ),
    Rule(
        "Scalar: start with a skew along each term",
        {f"{SCALAR}._MOST_SKEW_TERMS": 0},
        Problem("uniform", 40, 13, covariates=2, design="heavy", part="skew"),
        is_quick=False,
    ),
    Rule(
        "Scalar: start with skews that change sign",
        {f"{SCALAR}._FEW_ROWS": 0},
        Problem("uniform", 40, 13, covariates=2, design="heavy", part="skew"),
        is_quick=False,
    ),
    Rule(
        "Scalar: start from rival slopes",
        {f"{SCALAR}.rival_starts": NOTHING},
        Problem("exponential", 80, 6, covariates=1, design="two lines", part="scale"),
    ),
    Rule(
        "Scalar: start at the edges",
        {f"{SCALAR}.edge_starts": NOTHING},
        Problem("spike", 25, 46, covariates=2, design="heavy", part="scale"),
    ),
    Rule(
        "Scalar: start at a sharper edge too",
        {f"{SCALAR}._SHARP_EDGE": 40.0},
        Problem("uniform", 40, 79, covariates=2, design="heavy", part="scale"),
        is_quick=False,
    ),
    Rule(
        "Scalar: make few starts with many terms",
        {f"{SCALAR}.MANY_COEFFICIENTS": np.inf},
        Problem("skew t", 2000, 0, covariates=201, part="scale", family="t"),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Scalar: abandon a run that follows a higher one",
        {"models.scalar.objective.ScalarObjective.places": Objective.places},
        Problem("exponential", 80, 6, covariates=1, design="two lines", part="scale"),
        saves_work=True,
    ),
    Rule(
        "Scalar: let a large alpha wait for the rest",
        {"models.scalar.objective._BRAKED_FROM": np.inf},
        Problem("steep", 25, 3, covariates=1, design="two lines", part="scale"),
        saves_work=True,
    ),
    Rule(
        "Scalar: stop sooner at the frontier",
        {"models.scalar.objective._STEEP": np.inf},
        Problem("steep", 80, 4, covariates=1, design="heavy", part="censored"),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Scalar: drop an edge that a higher run leads to",
        {f"{SCALAR}._CLEAR": np.inf},
        Problem("steep", 12000, 1, covariates=1, part="scale"),
        saves_work=True,
        is_quick=False,
    ),
    Rule(
        "Scalar: carry an edge with a finite alpha",
        {f"{SCALAR}._ROWS_PER_ALPHA": 1e-100},
        Problem("uniform", 6000, 4, covariates=1, part="scale"),
        is_quick=False,
    ),
    Rule(
        "Scalar: give replicates fresh starts",
        {f"{SCALAR}.ScalarStrategy.fresh_starts": NOTHING},
        Problem("normal", 50, 1, covariates=1, part="scale", task="resamples"),
    ),
    # Jones and Faddy's skew t.
    Rule(
        "Jones-Faddy: start from least squares",
        {f"{JONES_FADDY}.JonesFaddyLikelihood.starts": Only(slice(3, None))},
        Problem("cauchy", 16, 345, covariates=2, design="two lines", family="jones-faddy"),
    ),
    Rule(
        "Jones-Faddy: start from a robust fit",
        {f"{JONES_FADDY}.JonesFaddyLikelihood.starts": Only(slice(3))},
        Problem("cauchy", 16, 281, covariates=2, design="shifted", family="jones-faddy"),
    ),
    Rule(
        "Jones-Faddy: start from rival slopes",
        {f"{JONES_FADDY}.rival_fits": NOTHING},
        Problem("t", 25, 2, covariates=1, design="shifted", family="jones-faddy"),
    ),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="a regular expression for the names of the rules")
    parser.add_argument("--seeds", type=int, default=0, help="try so many other samples for each rule")
    arguments = parser.parse_args()
    print("| Rule | Problem | Log-likelihood lost without it | Times the work | Needed |")
    print("| --- | --- | ---: | ---: | --- |")
    for rule in RULES:
        if not re.search(arguments.only, rule.name):
            continue
        for problem in [replace(rule.problem, seed=seed) for seed in range(arguments.seeds)] or [
            rule.problem
        ]:
            loss, work = rule.effect(problem)
            verdict = "yes" if rule.is_needed(loss, work) else "**no**"
            print(f"| {rule.name} | `{problem}` | {loss:.2f} | {work:.2f} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
