"""A trial that fails, as a result file holds it. It is simulation's word, and no proof."""

from itertools import compress
from typing import Any

import numpy as np

from roa_cli.compiled import stepping
from roa_cli.simulation.simulator import Runs, Simulator
from roa_cli.simulation.trials import Trials
from roa_cli.trusted.arithmetic.polynomial import Array

Counterexample = dict[str, Any]
TRACED = 200_000  # steps of a trial that is to be described
_MOST_SWITCHES = 2000


def named(simulator: Simulator, offset: Array) -> dict[str, float]:
    return dict(zip(simulator.model.states, (simulator.origin + offset).tolist(), strict=True))


def described(simulator: Simulator, trial: Trials, run: Runs, sizes: Array) -> Counterexample:
    """For one traced run. `sizes` are the states' natural ones."""
    model, path, free = simulator.model, run.path(0), simulator.is_free
    values, names = path[:, 1 + len(model.states) :], np.array(model.perturbations, str)
    changes = np.flatnonzero(np.append(True, np.diff(values[:, free], axis=0).any(axis=1)))
    steps = [
        {
            "from": float(path[k, 0]),
            "values": dict(zip(names[free].tolist(), values[k, free].tolist(), strict=True)),
        }
        for k in changes[: _MOST_SWITCHES * bool(free.any())]
    ]
    found = {
        "state": named(simulator, path[0, 1 : 1 + len(model.states)]),
        "signal": signal_in_words(simulator, values, bool(trial.is_greedy[0])),
        "outcome": outcome_in_words(simulator, run, sizes),
        "time": float(run.times[0]),
        "perturbations": steps,
    }
    if run.outcomes[0] == stepping.BROKE:
        found["constraint"] = simulator.constraints[run.constraints[0]].text
    return found


def signal_in_words(simulator: Simulator, values: Array, is_greedy: bool) -> str:
    words, values = [], values[:, simulator.is_free]
    for name, own in zip(
        compress(simulator.model.perturbations, simulator.is_free), values.T, strict=True
    ):
        low, high = own.min(), own.max()
        words.append(
            f"{name} = {low:.6g}"
            if low == high
            else f"{name} switching between {low:.6g} and {high:.6g}"
        )
    pushing = ", so as to push outwards" * (is_greedy and bool(np.ptp(values, axis=0).any()))
    return ", ".join(words) + pushing or "no perturbation"


def outcome_in_words(simulator: Simulator, run: Runs, sizes: Array) -> str:
    """To follow the word "it"; or, if a state runs away, a whole clause."""
    outcome = run.outcomes[0]
    if outcome == stepping.BROKE:
        return f"broke a constraint, '{simulator.constraints[run.constraints[0]].text}'"
    farthest = int(np.nan_to_num(abs(run.ends[0]) / sizes).argmax())
    name, value = simulator.model.states[farthest], (simulator.origin + run.ends[0])[farthest]
    return {
        stepping.NO_VALUE: "reached a state at which a formula has no value",
        stepping.RAN_AWAY: f"{name} runs away",
        stepping.ELSEWHERE: f"settled elsewhere, at {name} = {value:.5g}",
        stepping.MOVING: f"keeps moving, and has not come back by the time {run.times[0]:.3g}",
    }.get(outcome, "")
