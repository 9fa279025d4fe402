"""Small random models with totals, shifts, equalities, algebraic equations and jumps.

Each is solved, and what the result says is held against the typed text, which Python evaluates and
a fixed-step integrator follows. For a longer run: `cd tests; python -m rewriting FIRST_SEED COUNT`.
"""

import collections
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import roa_cli
from roa_cli.reports.export.source import exported
from roa_cli.trusted.claim import claim_in_words

FUNCTIONS = {name: getattr(np, name) for name in ("where", "sign", "sqrt", "sin", "abs")}
POINTS, STEP, UNTIL = 300, 0.06, 30
ON_JUMPS = (0.5, -0.5, 1.0, 0.25)


def value(text, names):
    return eval(text.replace("^", "**"), FUNCTIONS, names) + 0 * names["x"]


@dataclass
class Draft:
    discrete: bool
    rates: dict = field(default_factory=dict)  # or next values
    algebraic: dict = field(default_factory=dict)  # by state: its equation, and its root
    starts: dict = field(default_factory=dict)  # by state: formulas that meet its equality
    equalities: list = field(default_factory=list)
    limits: list = field(default_factory=lambda: ["x + 2", "2 - x"])  # each positive
    equilibrium: dict = field(default_factory=dict)
    ranges: dict = field(default_factory=dict)  # d varies in time, and p does not
    features: list = field(default_factory=list)

    @property
    def problem(self):
        equations = [f"{k}' = {f}" for k, f in self.rates.items()]
        equations += [f"0 = {g}" for g, _ in self.algebraic.values()]
        return {
            **({"next": self.rates} if self.discrete else {"dynamics": equations}),
            "equilibrium": self.equilibrium,
            "method": {"degree": 4},  # as what is tested comes before the search
            "constraints": [f"{g} > 0" for g in self.limits] + self.equalities,
            "perturbations": {k: v for k, v in self.ranges.items() if k == "d"},
            "uncertain_parameters": {k: v for k, v in self.ranges.items() if k == "p"},
        }


def jump(draft, random):
    a, b = random.choice(ON_JUMPS), "x/4"
    if draft.discrete:
        forms = [
            f"where(abs(x - {a}) > 0, {b}, 5)",
            f"where(x <= {a}, {b}, 0) + where(x >= {a}, {b}, 0) + where(x < {a}, 9*x, 0) "
            f"- where(x <= {a}, 9*x, 0)",
            f"where(x < {a}, {b}, x/3)",
            f"{b} + 5*x*(1 - sign(x - {a})^2)",
            f"where(x > {a}, {b}, 0) + where(x <= {a}, x/3, 0)",
        ]
    else:
        draft.ranges["p"] = [-1, 1]
        forms = [
            "x - where(p > 0, 2*x, 0) - where(p < 0, 2*x, 0)",
            "x - where(p > 0, 2*x, 0) - where(p <= 0, 3*x, 0)",
            f"-where(x > {a}, x, 0) - where(x < {a}, x, 0)",
            f"-x*sign(x - {a})^2",
            f"-x*(2 + sign(x - {a}))",
        ]
    draft.rates["x"] = random.choice(forms)


def total(draft, random):
    k, x = random.choice([1, 2, -0.5]), f"({draft.rates['x']})"
    draft.rates["m"] = f"m - {k}*({x} - x)" if draft.discrete else f"-{k}*{x}"
    draft.starts["m"] = [f"-{k}*x", "0.3"]


def shift(draft, random):
    a, b, x = ("a + ", "b + ", "x/2") if draft.discrete else ("", "", "x")
    if random.random() < 0.4:
        draft.rates["a"] = f"{a}{random.choice([0, 1])} + {x}"
    else:  # whose difference is conserved, and may act on x
        draft.rates |= {"a": a + x, "b": b + x}
        draft.rates["x"] += " + x*(a - b)"
        draft.starts["b"] = ["a", "0"]


def equality(draft, random):
    c, x = random.choice([0.75, 1, -1, 0.25]), f"({draft.rates['x']})"
    forms = [
        (f"y*(1 - {c}*x) = 1", f"{c}*{x}*y^2", 1, [f"1/(1 - {c}*x)"]),
        ("y = x", f"{x}*(y - {1 / c})/(x - {1 / c})", 0, ["x"]),
        (f"y^2 = 1 + {c}*x", f"{c}*{x}/(2*y)", 1, [f"sqrt(1 + {c}*x)", f"-sqrt(1 + {c}*x)"]),
        (f"(x - {1 / c})*y = 0", f"-y*{x}/(x - {1 / c})", 0, ["0"]),
        ("y = 0", random.choice(["-y", "where(y >= 0, 1, -1) - where(y > 0, 1, -1)"]), 0, ["0"]),
    ]
    if draft.discrete:
        forms = [("y = x^2", f"{x}^2", 0, ["x^2"]), ("y = 0", "where(y > 0, -1, 1)", 0, ["0"])]
    text, draft.rates["y"], draft.equilibrium["y"], starts = forms[random.integers(len(forms))]
    draft.equalities.append(text)
    draft.starts["y"] = starts


def algebraic(draft, random):
    c, name = random.choice([0.75, 1, -1, 0.25]), random.choice(["d", "p"])
    forms = [
        (f"z^2 + {c}*x - 1", f"sqrt(1 - {c}*x)", 1),
        (f"z*(1 + {c}*x) - x", f"x/(1 + {c}*x)", 0),
        (f"z - x - {name}/2", f"x + {name}/2", 0),
        (f"z - x*{name}", f"x*{name}", 0),
        *[("z - 2*a", "2*a", 0)] * ("a" in draft.rates),
    ]
    equation, root, draft.equilibrium["z"] = forms[random.integers(len(forms))]
    draft.algebraic["z"] = equation, root
    if name in equation:
        draft.ranges[name] = [-1, 1]
    if "a" not in root and random.random() < 0.5:
        draft.limits += ["z + 1.25", "1.25 - z"]


def drawn(seed):
    random = np.random.default_rng(seed)
    draft = Draft(discrete=random.random() < 0.3)
    k = random.choice([0, 0.25, 0.4])
    draft.rates["x"] = f"x/2 + {k}*x^2" if draft.discrete else f"-x + {k}*x^3"
    if not draft.discrete and random.random() < 0.25:  # it overshoots, and so meets far walls
        draft.rates = {"x": "v", "v": "-x - v"}
        draft.limits += ["v + 2", "2 - v"]
    for feature in (jump, shift, total, equality, algebraic):
        skipped = (feature is algebraic and draft.discrete) or (
            feature is jump and "v" in draft.rates
        )
        if random.random() < 0.45 and not skipped:
            feature(draft, random)
            draft.features.append(feature.__name__)
    return draft


def starting_points(draft, random):
    names = {k: random.uniform(-2.2, 2.2, POINTS) for k in draft.rates}
    names["x"][: POINTS // 3] = random.choice(ON_JUMPS, POINTS // 3)
    names |= {k: np.zeros(POINTS) for k in draft.ranges}
    for state, formulas in draft.starts.items():
        options = [value(each, names) for each in formulas]
        names[state] = np.choose(random.integers(len(options), size=POINTS), options)
    return names | {k: value(root, names) for k, (_, root) in draft.algebraic.items()}


def followed(draft, names, random):
    """Which starts keep every limit and value; and the states at a few late times."""
    count, states = len(names["x"]), list(draft.rates)
    names = names | {"p": random.choice([-1.0, 0.0, 0.0, 1.0], count)}
    x, kept, late = np.array([names[k] for k in states]), np.ones(count, bool), []
    compiled = [compile(f.replace("^", "**"), "", "eval") for f in draft.rates.values()]
    divisors = {g for f in draft.rates.values() for g in re.findall(r"/\(([^()]*)\)", f)}
    divisors |= {g for _, f in draft.algebraic.values() for g in re.findall(r"/\(([^()]*)\)", f)}
    sides = {g: np.sign(value(g, names)) for g in divisors}

    def field(x):
        names.update(zip(states, x, strict=True))
        return np.array([eval(each, FUNCTIONS, names) + 0 * x[0] for each in compiled])

    for step in range(steps := 120 if draft.discrete else int(UNTIL / STEP)):
        names["d"] = np.full(count, (-1.0) ** (step // 7))
        k1 = field(x)
        names |= {k: value(root, names) for k, (_, root) in draft.algebraic.items()}
        kept &= np.isfinite([*k1, *(names[k] for k in draft.algebraic)]).all(axis=0)
        kept &= np.all([value(g, names) > -1e-6 for g in draft.limits], axis=0)
        for g in () if draft.discrete else divisors:  # a step may have jumped over a pole
            kept &= np.sign(value(g, names)) == sides[g]
        late += [dict(names)] * (step in (steps - 1, steps - 8))
        if draft.discrete:
            x = k1
        else:
            h = STEP / np.maximum((abs(k1) / (1 + abs(x))).max(axis=0), 1)  # short near a pole
            k2 = field(x + h / 2 * k1)
            k3 = field(x + h / 2 * k2)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + field(x + h * k3))
    return kept, late


def stated_limits(result):
    """By the claim's own words: each state's range, and the states that share a shift."""
    words = claim_in_words(result.statement).partition(" the system ")[2]
    limits, _, drift = words.partition(", up to ")
    found = {k: (float(v),) * 2 for k, v in re.findall(r"(\w+) = ([-\d.e]*\d)", limits)}
    for low, k, high in re.findall(r"([-\d.e]+) <= (\w+) <= ([-\d.e]*\d)", limits):
        found[k] = float(low), float(high)
    shifts = re.findall(r"shift of ([\w, ]+?) \(all values are given for (\w+)", drift)
    return found, {k: equilibrium for states, equilibrium in shifts for k in states.split(", ")}


@np.errstate(all="ignore")
def faults(seed, time_limit=None):
    """What the result of this model gets wrong; None if it is refused."""
    draft, random = drawn(seed), np.random.default_rng(seed)
    try:
        result = roa_cli.solve(draft.problem, effort="quick", time_limit=time_limit)
    except (roa_cli.InputError, roa_cli.NotProvedError, roa_cli.ResourceError):
        return None
    names = starting_points(draft, random)
    points = np.array([names[k] for k in result.states]).T
    points[-1, -1] = points[-2, 0] = np.nan
    code = {}
    exec(exported(result, Path("region.py"), "r"), code)
    inside, by_code = result.contains(points), np.array(list(map(code["r_contains"], points)))
    found = ["exported code says true beyond `contains`"] * bool((by_code & ~inside).any())
    found += ["it holds none of the points"] * (not inside.any())
    kept, late = followed(draft, {k: v[inside] for k, v in names.items()}, random)
    found += [f"it holds {points[inside][~kept][0]}, which fails"] if not kept.all() else []
    limits, shifted = stated_limits(result)
    for names in late if kept.all() else ():
        for state, (low, high) in limits.items():
            end = names[state] - (names[shifted[state]] if state in shifted else 0)
            if not ((low - 0.02 < end) & (end < high + 0.02)).all():
                found.append(f"{state} ends beyond [{low}, {high}]")
    return found


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    tally = collections.Counter()
    for seed in range(first, first + count):
        try:
            found = faults(seed, time_limit=1.5)
        except Exception as error:
            found = [f"{type(error).__name__}: {error}"]
        tally["refused" if found is None else "wrong" if found else "right"] += 1
        if found:
            print(seed, drawn(seed).problem, *found, sep="\n    ", flush=True)
    print(dict(tally))
    sys.exit(bool(tally["wrong"]))
