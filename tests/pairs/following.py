"""A draft's typed text, which Python evaluates and a fixed-step integrator follows."""

import functools
from dataclasses import replace

import numpy as np

STEP, UNTIL = 1 / 32, 24
WEIGHTS = np.array([[1.0, -0.5]]), np.array([[0.5], [0.75]])
FUNCTIONS = {
    "sin": np.sin,
    "sqrt": np.sqrt,
    "round": np.round,
    "pi": np.pi,
    "net": lambda v: 0.5 * np.tanh(v) + 0.75 * np.tanh(-0.5 * v),
}


@functools.cache
def _compiled(text):
    return compile(str(text).replace("^", "**"), "", "eval")


def value(text, names):
    return eval(_compiled(text), FUNCTIONS, names)


def with_derived(draft, names):
    names = dict(names)
    for name, text in (draft.problem.get("definitions", {}) | draft.roots).items():
        names[name] = value(text, names)
    return names


def at_a_sample(draft, names):
    """With each output that has no delay."""
    names, control = with_derived(draft, names), draft.problem.get("controller", {})
    if control and "delay" not in control:
        names["u"] = value(control["outputs"]["u"], names)
    return names


def hold(slacks, names, spare=0.0):
    return np.all([value(g, names) + 0 * names["x"] > -spare for g in [*slacks, "1"]], axis=0)


@np.errstate(all="ignore")
def followed(draft, names, signal, until=None, later=(np.inf, {})):
    """From the states, the time and the parameters in `names`. From some time on, the parameters
    are the `later` ones. Returns each instant's time and values.
    """
    is_map = "next" in draft.problem or any("(k+1)" in k for k in draft.problem.get("dynamics", ()))
    control, states, seen = draft.problem.get("controller"), list(draft.rates), []
    until = (4 * UNTIL if is_map else UNTIL) if until is None else until
    count = int(until) if is_map else int(np.ceil(until / STEP))
    h, names, start = 1 if is_map else until / max(count, 1), dict(names), names.get("t", 0)
    if control:
        period, lag = (round(control.get(key, 0) / STEP) for key in ("period", "delay"))
        waiting = {lag - period: names["u_2"]} if lag > period else {}  # by the step of its effect

    def field(x, ahead):
        own = names | dict(zip(states, x, strict=True)) | {"t": names["t"] + ahead}
        return np.array(
            [value(f, with_derived(draft, own)) + 0 * x[0] for f in draft.rates.values()]
        )

    for step in range(count + 1):
        names |= later[1] if step * h >= later[0] else {}
        push = signal(step if is_map else (step + 0.5) * h)
        names = with_derived(draft, names | {"d": push, "t": start + step * h})
        if control:
            if step % period == 0:
                waiting[step + lag] = value(control["outputs"]["u"], names)
                names |= {k: value(f, names) for k, f in control.get("next", {}).items()}
            names["u"] = waiting.pop(step, names.get("u"))
        seen.append((step * h, dict(names)))
        k1 = field(x := np.array([names[k] for k in states]), 0)
        if not is_map:
            k2 = field(x + h / 2 * k1, h / 2)
            k3 = field(x + h / 2 * k2, h / 2)
            k1 = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + field(x + h * k3, h))
        names |= dict(zip(states, k1, strict=True))
    return seen


def at_rest(draft, names):
    """The equilibrium for these parameters, by following the system from its typed one."""
    names = names | {k: value(f, names) + 0 * names["p"] for k, f in draft.rest.items()}
    still = replace(draft, rates={k: f.replace("pi*t", "0") for k, f in draft.rates.items()})
    found = followed(still, names | {"u": 0.0, "u_2": 0.0, "m": 0.0}, lambda t: 0.0)[-1][1]
    return found | {"t": 0, "u_2": found["u"]}
