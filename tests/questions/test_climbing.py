"""The choice of a margin's attempts, on costs that are given by a formula."""

import pytest

from roa_cli.questions.climbing import Climb
from roa_cli.runtime.budget import Budget


def priced(cost, tried):
    def attempt(share, budget):
        budget.spend(min(cost(share), budget.seconds))
        tried.append((share, cost(share) <= budget.seconds))
        return tried[-1][1]

    return attempt


@pytest.mark.parametrize("knee", [0.12, 0.2, 0.35, 0.6])
@pytest.mark.parametrize("power", [6, 12])
def test_it_comes_near_the_share_that_the_whole_budget_could_prove(knee, power):
    budget, climb, tried = Budget().child(300), Climb(0.995, 0.004), []
    attempt = priced(lambda share: 0.2 + (share / knee) ** power, tried)
    climb.start(attempt, budget.child(150))
    climb.go_on(attempt, budget)
    assert climb.proved > 0.8 * min(knee * 300 ** (1 / power), 1)
    assert climb.proved == max(share for share, is_proved in tried if is_proved)


def test_it_does_not_creep_up_to_a_share_that_only_lacked_budget():
    budget, climb, tried = Budget().child(300), Climb(0.995, 0.004), []
    attempt = priced(lambda share: 0.2 + (share / 0.19) ** 12, tried)
    climb.start(attempt, budget.child(150))
    climb.go_on(attempt, budget)
    lacked = min(share for share, is_proved in tried if not is_proved)
    assert lacked < climb.proved
    assert sum(0.9 * lacked < share < lacked for share, _ in tried) <= 1
