"""Families of random models.

Each is written in its natural units, with a stable equilibrium in mind.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from roa_cli.batch import hard_families as hard
from roa_cli.batch.drawing import Drawn, between, lqr, positive, weighted


def links(random: Generator, states: int) -> Drawn:
    """Upright pendulums under saturated LQR: an arm of two links, or more joined by springs."""
    m = states // 2
    q, w = ([f"{name}{i}" for i in range(m)] for name in "qw")
    weight, damping = (
        np.array([between(random, *span) for _ in q]) for span in ((2, 15), (0.01, 1))
    )
    inertia, spring = (
        (round(random.uniform(0.2, 0.6), 2), 0.0) if m == 2 else (0.0, between(random, 0.3, 3))
    )
    joints = np.diff(np.eye(m), axis=0)
    inverse = np.linalg.inv(np.eye(m) + inertia * (1 - np.eye(m)))
    stiffness = inverse @ (np.diag(weight) - spring * joints.T @ joints)
    a = np.block([[0 * inverse, np.eye(m)], [stiffness, -inverse * damping]])
    gains = lqr(a, np.vstack([0 * inverse, inverse]), between(random, 0.1, 10))
    model = Drawn(
        dict(zip(q, w, strict=True)), dict.fromkeys(q, (-3, 3)) | dict.fromkeys(w, (-10, 10))
    )
    for i in range(m):
        most = f"{weight[i] * random.uniform(0.3, 0.9):.3g}"
        terms = [
            f"sat({weighted(-gains[i], q + w)}, -{most}, {most})",
            f"{weight[i]}*sin(q{i}) - {damping[i]}*w{i}",
        ]
        for j in (j for j in (i - 1, i + 1) if 0 <= j < m):
            terms.append(
                f"{inertia}*sin(q{j} - q{i})*w{j}^2" if inertia else f"{spring}*(q{j} - q{i})"
            )
        model.definitions[f"f{i}"] = " + ".join(terms)
    model.definitions["c"] = f"{inertia}*cos(q0 - q1)" if inertia else "0"
    for i in range(m):
        model.rates[w[i]] = f"(f{i} - c*f{1 - i})/(1 - c^2)" if inertia else f"f{i}"
    return model


def power(random: Generator, states: int) -> Drawn:
    """Machines that swing against each other and an infinite bus."""
    m, model = states // 2, Drawn({}, {})
    angles = random.uniform(0.1, 0.7, m).round(2)
    lines = np.triu(random.uniform(0.1, 1.5, (m, m)), 1).round(2)
    for i in range(m):
        ties = [(between(random, 0.5, 2), f"sin(d{i})", np.sin(angles[i]))]
        ties += [
            ((lines + lines.T)[i, j], f"sin(d{i} - d{j})", np.sin(angles[i] - angles[j]))
            for j in range(m)
            if j != i
        ]
        sizes, flows, steady = zip(*ties, strict=True)
        mass = between(random, 0.03, 1)
        damping = f"{between(random, 0.05, 1) * mass**0.5:.3g}"
        model.rates[f"d{i}"] = f"w{i}"
        model.rates[f"w{i}"] = (
            f"({np.dot(sizes, steady):.4g} - ({weighted(sizes, flows)}) - {damping}*w{i})/{mass}"
        )
        model.limits |= {f"d{i}": (-3.2, 3.2), f"w{i}": (-4 / mass**0.5, 4 / mass**0.5)}
        model.equilibrium[f"d{i}"] = angles[i]
    return model


def converter(random: Generator, states: int) -> Drawn:
    """A buck converter on a constant-power load; with integral action, a lag and an input
    filter.
    """
    load, coil = between(random, 0.1, 0.8), between(random, 0.2, 3)
    duty = f"0.5 - {between(random, 0.3, 3)}*(i - {load}) - {between(random, 0.1, 2)}*(v - 1)"
    model = Drawn({"v": f"i - {load}/v"}, {"v": (0.3, 1.8), "i": (-1, 3)}, {"v": 1, "i": load})
    if states > 2:
        model.rates["z"], model.limits["z"] = f"{between(random, 0.02, 0.5)}*(1 - v)", (-2, 2)
    model.definitions["duty"] = f"sat({duty}{' + z' * (states > 2)}, 0, 1)"
    applied, supply = "d" if states in (4, 6) else "duty", "e" if states > 4 else "2"
    model.rates["i"] = f"({supply}*{applied} - v)/{coil}"
    if applied == "d":
        model.rates["d"], model.limits["d"] = f"{between(random, 5, 100)}*(duty - d)", (-0.2, 1.2)
        model.equilibrium["d"] = 0.5
    if states > 4:
        model.rates["j"] = (
            f"(2 - e - {between(random, 0.02, 0.2)}*(j - {load / 2}))/{between(random, 0.05, 0.5)}"
        )
        model.rates["e"] = f"(j - {applied}*i)/{between(random, 0.5, 3)}"
        model.limits |= {"j": (-2, 3), "e": (1, 3)}
        model.equilibrium |= {"j": load / 2, "e": 2}
    return model


def reactions(random: Generator, states: int) -> Drawn:
    """A chain of Michaelis-Menten steps whose product inhibits the first."""
    halves = [between(random, 0.3, 5) for _ in range(states)]
    steps = [
        f"2/(1 + s{states - 1}^2)",
        *(f"(1 + {k})*s{i}/({k} + s{i})" for i, k in enumerate(halves)),
    ]
    return positive(
        {
            f"s{i}": f"{between(random, 0.1, 10)}*({steps[i]} - {steps[i + 1]})"
            for i in range(states)
        },
        4,
    )


def food(random: Generator, states: int) -> Drawn:
    """A food chain with Holling's saturating predation."""
    halves, bites = ([between(random, *span) for _ in range(states)] for span in ((1, 6), (0.2, 1)))
    rates = {}
    for i in range(states):
        terms = [f"{between(random, 0.2, 1.5)}*(1 - n{i})"]
        if i:
            terms.append(
                f"0.7*{bites[i - 1]}*((1 + {halves[i - 1]})*n{i - 1}/({halves[i - 1]} + "
                f"n{i - 1}) - 1)"
            )
        if i + 1 < states:
            terms.append(f"{bites[i]}*(1 - (1 + {halves[i]})*n{i + 1}/({halves[i]} + n{i}))")
        rates[f"n{i}"] = f"{between(random, 0.2, 3)}*n{i}*({' + '.join(terms)})"
    return positive(rates, 3)


def quadratic(random: Generator, states: int) -> Drawn:
    """Transient growth, and a nonlinearity that only moves energy about, as in shear flows."""
    x = [f"y{i}" for i in range(states)]
    a = np.diag([-between(random, 0.1, 2) for _ in x]) + np.diag(
        [between(random, 0.5, 4) for _ in x[1:]], 1
    )
    terms = [[weighted(row, x)] for row in a]
    for _ in range(2 * states):
        (i, j), k, size = (
            random.choice(states, 2, replace=False),
            random.integers(states),
            random.normal(),
        )
        terms[i].append(f"({size:.3g})*y{k}*y{j}")
        terms[j].append(f"({-size:.3g})*y{k}*y{i}")
    return Drawn(
        {name: " + ".join(own) for name, own in zip(x, terms, strict=True)},
        dict.fromkeys(x, (-3, 3)),
    )


def _driven(random: Generator, states: int, model: Drawn, command: str) -> Drawn:
    """With u as the command; or, in three states, lagging behind it."""
    if states == 2:
        model.definitions["u"] = command
    else:
        model.rates["u"], model.limits["u"] = f"{between(random, 4, 20)}*({command} - u)", (-4, 4)
    return model


def friction(random: Generator, states: int) -> Drawn:
    """A positioner with Coulomb and Stribeck friction."""
    width, level = between(random, 0.01, 0.1), between(random, 0.1, 0.5)
    drag = f"{level}*(1 + 0.5*exp(-(v/{between(random, 0.1, 0.5)})^2))*tanh(v/{width})"
    model = Drawn({"p": "v", "v": f"u - {drag}"}, {"p": (-2, 2), "v": (-2, 2)})
    return _driven(
        random,
        states,
        model,
        f"sat(-{between(random, 1, 5)}*p - {between(random, 0.5, 2)}*v, -1.5, 1.5)",
    )


def tyres(random: Generator, states: int) -> Drawn:
    """A car's slip angle and yaw rate, with the magic formula, and steering against the yaw."""
    speed, steep, grip = (between(random, *span) for span in ((12, 35), (7, 14), (3, 9)))
    front = f"{grip}*sin(1.4*atan({steep}*(0.02*u - b - 1.2*r/{speed})))"
    rear = f"{grip}*sin(1.4*atan(1.2*{steep}*(1.3*r/{speed} - b)))"
    rates = {"b": f"({front} + {rear})/(2*{speed}) - r", "r": f"0.3*{front} - 0.325*{rear}"}
    model = Drawn(rates, {"b": (-0.6, 0.6), "r": (-1.5, 1.5)})
    return _driven(random, states, model, f"-{between(random, 0.3, 2)}*r")


def relay(random: Generator, states: int) -> Drawn:
    """An unstable plant under a smoothed relay."""
    model = Drawn(
        {"p": "v", "v": f"{between(random, 0.3, 2)}*p - 0.2*v + u"}, {"p": (-3, 3), "v": (-3, 3)}
    )
    return _driven(
        random,
        states,
        model,
        f"-tanh({between(random, 5, 60)}*(p + {between(random, 0.5, 2)}*v))",
    )


def hill(random: Generator, states: int) -> Drawn:
    """Genes that repress each other sharply, so that the circuit is a switch."""
    k, high = random.integers(4, 11), between(random, 2, 4)
    rates = {
        "a": f"{high}/(1 + b^{k}) - a + 0.1",
        "b": f"{between(random, 0.3, 3)}*({high}/(1 + {'ac'[states - 2]}^{k}) - b + 0.1)",
    }
    if states > 2:
        rates["c"] = f"{between(random, 1, 5)}*(a - c)"
    return Drawn(
        rates, dict.fromkeys(rates, (0.02, 5)), dict.fromkeys(rates, high + 0.1) | {"b": 0.1}
    )


def arrhenius(random: Generator, states: int) -> Drawn:
    """An exothermic stirred tank at its cool steady state."""
    rate = f"{between(random, 0.02, 0.06)}*(1 - c)*exp(T/(1 + T/{between(random, 15, 40)}))"
    rates = {
        "c": f"{rate} - c",
        "T": f"{between(random, 6, 12)}*{rate} - {between(random, 1.3, 3)}*T + u",
    }
    model = Drawn(rates, {"c": (-0.3, 0.95), "T": (-2, 6)}, {"c": 0.05, "T": 0.2})
    return _driven(random, states, model, f"-{between(random, 0.05, 0.4)}*T")


@dataclass(frozen=True)
class Family:
    draw: Callable[[Generator, int], Drawn]
    states: Sequence[int]  # the numbers of states that it may have
    steep: bool = False


FAMILIES = (
    Family(links, (2, 4, 4, 6)),
    Family(power, (2, 4, 6, 8)),
    Family(converter, range(2, 7)),
    Family(reactions, range(2, 7)),
    Family(food, range(2, 6)),
    Family(quadratic, range(2, 9)),
    *(Family(draw, (2, 2, 3), True) for draw in (friction, tyres, relay, hill, arrhenius)),
    Family(hard.chain, (4, 4, 6, 8)),
    Family(hard.mass_action, range(3, 8)),
    Family(hard.inverters, (3, 3, 6)),
    Family(hard.ecology, range(3, 7)),
    Family(hard.oscillators, (2, 4, 6)),
    Family(hard.integral, (3, 4, 5)),
    Family(hard.lead_lag, (4, 5)),
)
