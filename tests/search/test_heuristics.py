"""Each rule that steers the search finds a higher maximum, or saves work, on some problem."""

import pytest

from benchmarks.heuristics import RULES


@pytest.mark.parametrize("rule", [rule for rule in RULES if rule.is_quick], ids=lambda rule: rule.name)
def test_a_problem_needs_the_rule(rule):
    loss, work = rule.effect(rule.problem)
    assert rule.is_needed(loss, work), (
        f"Without it the loss is {loss:.3g}, and the work {work:.3g} times as much. Find another problem "
        "with `python -m benchmarks.heuristics --only NAME --seeds 200`, or delete the rule."
    )


def test_the_slow_rules_can_still_be_switched_off():
    for rule in RULES:
        with rule.switched_off():  # raises if a name that it replaces has gone
            assert rule.off
