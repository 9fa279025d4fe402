"""The generated suite, which measures the worst case: fresh models for any seed."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from roa_cli.analysis.analysis import examine
from roa_cli.batch.drawing import Drawn, between
from roa_cli.batch.families import FAMILIES, Family
from roa_cli.batch.suite import Suite, SuiteCase
from roa_cli.errors import RoaError
from roa_cli.frontends.loading import load_problem
from roa_cli.trusted.model.problem import Problem

NAME = "generated"
_ROUNDS = 4  # through the families; the last gives sampled loops, or Euler's steps of steep ones
_MOST_SAMPLED = 4  # states
_COMMANDS = ("u", "u0", "duty")  # the names under which families define their feedback
_LARGE = 4  # states
_UNITS = 2  # a state's unit, and that of time, is a power of ten up to this


def _problem(
    model: Drawn,
    name: str,
    units: Sequence[str],
    step: str,
    sampled: bool,
    controller: dict[str, Any] | None = None,
) -> Problem:
    """Each state is typed in its own unit. `step` is the unit of time, or Euler's step."""
    typed = {
        k: (f"x{i + 1}", unit) for i, (k, unit) in enumerate(zip(model.rates, units, strict=True))
    }
    rates = {
        x: f"{x} + " * sampled + f"{step}*{unit}*({model.rates[k]})"
        for k, (x, unit) in typed.items()
    }
    return load_problem(
        {
            "name": name,
            "uncertain_parameters": {
                k: [f"{end:.4g}" for end in ends] for k, ends in model.uncertain.items()
            }
            or None,
            "definitions": {k: f"{x}/{unit}" for k, (x, unit) in typed.items()} | model.definitions,
            "controller": controller,
            "next" if sampled else "dynamics": rates,
            "equilibrium": {
                typed[k][0]: f"{value:.4g}*{typed[k][1]}" for k, value in model.equilibrium.items()
            }
            or None,
            "constraints": [
                f"{low:.3g} < {k} < {high:.3g}" for k, (low, high) in model.limits.items()
            ],
        }
    )


def _held(
    model: Drawn, random: Generator, name: str, units: Sequence[str], decay_rate: float
) -> Problem | None:
    """With its own command sampled and held; or, if it has none, with a limited feedback added to
    one state. None unless that loop is stable. `decay_rate` is the size of its slowest pole.
    """
    definitions, rates = dict(model.definitions), dict(model.rates)
    if (command := next((k for k in _COMMANDS if k in definitions), None)) is not None:
        outputs = {command: definitions.pop(command)}
    else:
        state, gain = random.choice(list(rates)), decay_rate * between(random, 0.3, 2)
        most = f"{0.1 * gain * np.ptp(model.limits.get(state, (0, 1))):.3g}"
        error = f"{model.equilibrium.get(state, 0):.4g} - {state}"
        outputs = {"push": f"sat({gain:.3g}*({error}), -{most}, {most})"}
        rates[state] += " + push"
    period = f"{between(random, 0.03, 0.4) / decay_rate:.2g}"
    is_late = len(rates) < _MOST_SAMPLED - 1 and random.random() < 0.5
    controller = {"period": period, "delay": period if is_late else None, "outputs": outputs}
    with suppress(RoaError):
        held = replace(model, definitions=definitions, rates=rates)
        if examine(
            loop := _problem(held, name, units, "1", False, controller)
        ).linearisation.is_stable:
            return loop
    return None


def _drawn(family: Family, random: Generator, name: str, sampled: bool, fewest: int = 1) -> Problem:
    """Models are drawn until one has a stable equilibrium."""
    states = random.choice(
        [n for n in family.states if fewest <= n and (n <= _MOST_SAMPLED or not sampled)]
    )
    while True:
        model = family.draw(random, int(states))
        time, *units = (f"1e{k}" for k in random.integers(-_UNITS, _UNITS + 1, states + 1))
        try:
            flow = _problem(model, name, units, "1" if sampled else time, False)
            poles = np.linalg.eigvals(examine(flow).linearisation.jacobians)
        except RoaError:
            continue
        if poles.real.max() < 0 and sampled and not family.steep:
            if loop := _held(model, random, name, units, float(abs(poles).min())):
                return loop
        elif poles.real.max() < 0:
            longest = (-2 * poles.real / abs(poles) ** 2).min()  # step that is still stable
            step = f"{longest * random.uniform(0.2, 0.6):.2g}"
            return _problem(model, name, units, step, True) if sampled else flow


def generated_suite(seed: int) -> Suite:
    cases = []
    for number in range(_ROUNDS):
        for index, family in enumerate(FAMILIES):
            kind, sampled = family.draw.__name__, number == _ROUNDS - 1
            name = f"{kind}-{'sampled' if sampled else number + 1}"
            problem = _drawn(family, np.random.default_rng([seed, number, index]), name, sampled)
            cases.append(_case(family, problem))
    return Suite(f"{NAME}, seed {seed}", tuple(cases))


def large_suite(seed: int, count: int) -> Suite:
    """So many flows in four states or more, from each family in turn."""
    families, cases = [each for each in FAMILIES if max(each.states) >= _LARGE], []
    for k in range(count):
        family, random = families[k % len(families)], np.random.default_rng([seed, _ROUNDS, k])
        name = f"{family.draw.__name__}-large-{k // len(families) + 1}"
        cases.append(_case(family, _drawn(family, random, name, False, _LARGE)))
    return Suite(f"{NAME}, large, seed {seed}", tuple(cases))


def _case(family: Family, problem: Problem) -> SuiteCase:
    n = len(problem.states)
    tags = [family.draw.__name__, f"{n}-states", "steep" if family.steep else "coupled"]
    tags += ["map" if problem.typed.discrete else "flow", *["large"] * (n >= _LARGE)]
    tags += ["held"] * bool(problem.typed.sampling)
    return SuiteCase(problem.name, problem, tags=tuple(tags))


def shares(cases: Sequence[SuiteCase], rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The median and the worst tenth. A case with no result counts as a share of 0."""
    found: dict[str, list[float]] = {
        "radius": [],
        "volume in 2 states": [],
        "volume in 3 states": [],
        "volume in 4 states or more": [],
    }
    for case, row in zip(cases, rows, strict=True):
        report = (
            row["errors"][0] if row["errors"] else {"even_radius_share": 0, "relative_error": 1}
        )
        found["radius"].append(
            1 if report["even_radius_share"] is None else report["even_radius_share"]
        )
        for tag, size in (
            ("2-states", "2 states"),
            ("3-states", "3 states"),
            ("large", "4 states or more"),
        ):
            found[f"volume in {size}"] += [1 - report["relative_error"]] * (tag in case.tags)
    return {
        key: {
            "cases": len(own),
            "median": float(np.median(own)),
            "worst_tenth": float(np.quantile(own, 0.1)),
        }
        for key, own in found.items()
        if own
    }
