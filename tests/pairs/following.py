"""A draft's typed text, which Python evaluates and a fixed-step integrator follows."""

import functools

import numpy as np

STEP, UNTIL = 1 / 32, 24
WEIGHTS = np.array([[1.0, -0.5]]), np.array([[0.5], [0.75]])
FUNCTIONS = {
    "sin": np.sin,
    "sqrt": np.sqrt,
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
def followed(draft, names, signal, until=None):
    """From the states and parameters in `names`. Returns each instant's time and values."""
    is_map = "next" in draft.problem or any("(k+1)" in k for k in draft.problem.get("dynamics", ()))
    control, states, seen = draft.problem.get("controller"), list(draft.rates), []
    until = (4 * UNTIL if is_map else UNTIL) if until is None else until
    count = int(until) if is_map else int(np.ceil(until / STEP))
    h, names, waiting = 1 if is_map else until / max(count, 1), dict(names), None

    def field(x):
        own = with_derived(draft, names | dict(zip(states, x, strict=True)))
        return np.array([value(f, own) + 0 * x[0] for f in draft.rates.values()])

    for step in range(count + 1):
        names = with_derived(draft, names | {"d": signal(step * h)})
        if control:
            phase, lag = (
                step % round(control["period"] / STEP),
                round(control.get("delay", 0) / STEP),
            )
            if waiting is not None and phase == lag % round(control["period"] / STEP):
                names["u"], waiting = waiting, None
            if phase == 0:
                fresh = value(control["outputs"]["u"], names)
                names |= {k: value(f, names) for k, f in control.get("next", {}).items()}
                names["u"], waiting = (names["u"], fresh) if lag else (fresh, None)
        seen.append((step * h, dict(names)))
        k1 = field(x := np.array([names[k] for k in states]))
        if not is_map:
            k2 = field(x + h / 2 * k1)
            k3 = field(x + h / 2 * k2)
            k1 = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + field(x + h * k3))
        names |= dict(zip(states, k1, strict=True))
    return seen


def at_rest(draft, names):
    """The equilibrium for these parameters, by following the system from its typed one."""
    names = names | {k: value(f, names) + 0 * names["p"] for k, f in draft.rest.items()}
    return followed(draft, names | {"u": 0.0, "m": 0.0}, lambda t: 0.0)[-1][1]
