"""Families of random models in which regions have been hardest to prove."""

import numpy as np
from numpy.random import Generator

from roa_cli.batch.drawing import Drawn, between, lqr, positive, weighted


def chain(random: Generator, states: int) -> Drawn:
    """Point masses on upright links, with a full mass matrix, under saturated LQR."""
    m = states // 2
    q, w, a = ([f"{name}{i}" for i in range(m)] for name in "qwa")
    masses, lengths = ([between(random, *span) for _ in q] for span in ((0.3, 2), (0.4, 1)))
    carried = np.cumsum(masses[::-1])[::-1]
    inertia = (np.outer(lengths, lengths) * np.minimum.outer(carried, carried)).round(3)
    weights, inverse = (9.81 * carried * lengths).round(3), np.linalg.inv(inertia)
    linear = np.block([[0 * inverse, np.eye(m)], [inverse * weights, 0 * inverse]])
    gains = lqr(linear, np.vstack([0 * inverse, inverse]), between(random, 0.05, 1))
    model = Drawn(
        dict(zip(q + w, w + a, strict=True)),
        dict.fromkeys(q, (-3, 3)) | dict.fromkeys(w, (-10, 10)),
    )
    rows, forces = [], []
    for i in range(m):
        most = f"{weights[i] * random.uniform(0.5, 1.2):.3g}"
        turning = weighted(
            inertia[i] * (np.arange(m) != i), (f"sin(q{j} - q{i})*w{j}^2" for j in range(m))
        )
        forces.append(
            f"sat({weighted(-gains[i], q + w)}, -{most}, {most}) "
            f"+ {weights[i]}*sin(q{i}) + {turning}"
        )
        entries = (
            f"{inertia[i, j]}" + f"*cos(q{min(i, j)} - q{max(i, j)})" * (i != j) for j in range(m)
        )
        rows.append(f"[{', '.join(entries)}]")
    model.definitions[", ".join(a)] = f"inv([{', '.join(rows)}]) @ [{', '.join(forces)}]"
    return model


def mass_action(random: Generator, states: int) -> Drawn:
    """Binding and autocatalysis, at rates that span four decades."""
    terms = [[f"{between(random, 0.01, 1)}*(1 - s{i})"] for i in range(states)]
    for _ in range(states):
        (i, j, k), rate = random.choice(states, 3, replace=False), between(random, 0.01, 100)
        for species, sign in ((i, -1), (j, -1), (k, 1)):
            terms[species].append(f"({sign * rate})*(s{i}*s{j} - s{k})")
    for i in random.choice(states, 2, replace=False):
        terms[i].append(f"{between(random, 0.02, 0.5)}*s{i}*(s{i} - 1)")
    return positive({f"s{i}": " + ".join(own) for i, own in enumerate(terms)}, 6)


def inverters(random: Generator, states: int) -> Drawn:
    """Grid-forming inverters with circular current limits, tied to each other and to a grid."""
    m, model = states // 3, Drawn({}, {})
    tie = between(random, 0.05, 0.4) * (m > 1)
    for i in range(m):
        x, most, power = (between(random, *span) for span in ((0.3, 0.6), (1.1, 1.6), (0.3, 0.7)))
        model.definitions[f"k{i}"] = f"min(1, {most}/(sqrt(e{i}^2 + 1 - 2*e{i}*cos(d{i}))/{x}))"
        sent = f"k{i}*e{i}*sin(d{i})/{x} + {tie}*sin(d{i} - d{(i + 1) % m})"
        model.rates[f"d{i}"] = f"314*w{i}"
        model.rates[f"w{i}"] = (
            f"({power} - ({sent}) - {between(random, 30, 120)}*w{i})/{between(random, 2, 8)}"
        )
        model.rates[f"e{i}"] = (
            f"{between(random, 5, 20)}*(1 - e{i} - 0.1*k{i}*e{i}*(e{i} - cos(d{i}))/{x})"
        )
        model.limits |= {f"d{i}": (-3.2, 3.2), f"w{i}": (-0.04, 0.04), f"e{i}": (0.7, 1.2)}
        model.equilibrium |= {f"d{i}": power * x, f"e{i}": 1}
    return model


def ecology(random: Generator, states: int) -> Drawn:
    """A Lotka-Volterra chain with little crowding, so that it rings."""
    links = [between(random, 0.5, 2) for _ in range(states)]
    rates = {}
    for i in range(states):
        terms = [f"{between(random, 0.02, 0.15)}*(1 - n{i})"]
        terms += [f"{0.6 * links[i - 1]:.3g}*(n{i - 1} - 1)"] * (i > 0)
        terms += [f"{links[i]}*(1 - n{i + 1})"] * (i + 1 < states)
        rates[f"n{i}"] = f"n{i}*({' + '.join(terms)})"
    return positive(rates, 3)


def oscillators(random: Generator, states: int) -> Drawn:
    """Softening springs in a row, with one to five per cent of critical damping."""
    m, model = states // 2, Drawn({}, {})
    spring = between(random, 0.05, 0.5)
    for i in range(m):
        pulls = [f" + {spring}*(p{j} - p{i})" for j in (i - 1, i + 1) if 0 <= j < m]
        model.rates[f"p{i}"] = f"v{i}"
        model.rates[f"v{i}"] = (
            f"{between(random, 0.5, 2)}*(p{i}^3 - p{i}) "
            f"- {between(random, 0.02, 0.1)}*v{i}{''.join(pulls)}"
        )
        model.limits |= {f"p{i}": (-2, 2), f"v{i}": (-2, 2)}
    return model


def integral(random: Generator, states: int) -> Drawn:
    """An arm that holds an unknown load level, under saturated PID; with lags in its motor."""
    gain = between(random, 4, 12)
    model = Drawn(
        {"q": "w", "w": f"u{states - 3} - load*cos(q) - {between(random, 0.1, 1)}*w", "z": "-q"},
        {"q": (-1.5, 1.5), "w": (-4, 4), "z": (-2, 2)},
        uncertain={"load": (1 - (spread := between(random, 0.05, 0.25)), 1 + spread)},
    )
    command = f"1 - {gain}*q - {1.2 * gain**0.5:.3g}*w + {gain * between(random, 0.2, 0.6):.3g}*z"
    model.definitions["u0"] = f"sat({command}, -3, 3)"
    for i in range(1, states - 2):
        model.rates[f"u{i}"] = f"{between(random, 20, 60)}*(u{i - 1} - u{i})"
        model.limits[f"u{i}"], model.equilibrium[f"u{i}"] = (-4, 4), 1
    return model


def lead_lag(random: Generator, states: int) -> Drawn:
    """A levitator under a fast lead filter and a slow lag, through a limited amplifier."""
    fast, slow, gain = (between(random, *span) for span in ((50, 2000), (0.005, 0.1), (3, 8)))
    model = Drawn(
        {"p": "v", "v": f"sin(p) + u{states - 4}", "f": f"{fast}*(p - f)", "g": f"{slow}*(p - g)"},
        {"p": (-2, 2), "v": (-3, 3), "f": (-2, 2), "g": (-2, 2)},
    )
    command = f"-{gain}*p - {gain**0.5 * fast:.4g}*(p - f) - {between(random, 0.5, 2)}*g"
    model.definitions["u0"] = f"sat({command}, -2, 2)"
    for i in range(1, states - 3):
        model.rates[f"u{i}"], model.limits[f"u{i}"] = (
            f"{between(random, 30, 300)}*(u{i - 1} - u{i})",
            (-3, 3),
        )
    return model
