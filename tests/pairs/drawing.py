"""Small random models with some chosen keys of the schema, as text that Python can evaluate."""

import json
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from truth import ROOT

METHOD = {
    "degree": 4,
    "delta": 1,
    "q": None,  # which depends on the model
    "alpha": 0.01,
    "radius_squared": 20,
    "multiplier_degrees": [4, 4],
    "assume_core": True,
    "perturbations_as_variables": True,
    "symmetry": False,
    "groups": None,
}
# What a key needs beside it.
NEEDS = {
    "perturbation_constraints": ["perturbations"],
    "controller.period": ["controller.outputs"],
    "controller.outputs": ["controller.period"],
    "controller.delay": ["controller.outputs"],
    "controller.next": ["controller.outputs"],
    "fault.before": ["fault.during"],
    "fault.during": ["parameters"],
    "require.clears": ["fault.during"],
    "require.within": ["require.starts", "require.settles"],
    "require.until": ["require.starts"],
    "require.reaches": ["require.until"],
    "fault.from": ["fault.during", "require.until"],
    "require.scaled": ["require.starts"],
    "method.multiplier_degrees": ["method.degree"],
}
PLAIN = "name description states angles units period parameters networks definitions"
PLAIN += " uncertain_parameters"
KEYS = [
    *PLAIN.split(),
    *(
        "dynamics",
        "next",
        "equilibrium",
        "perturbations",
        "perturbation_constraints",
        "constraints",
    ),
    *(f"controller.{key}" for key in ("period", "delay", "outputs", "next")),
    *("fault.before", "fault.during", "fault.from"),
    *(f"require.{key}" for key in ("starts", "settles", "within", "clears", "scaled")),
    *("require.until", "require.reaches"),
    *(f"method.{key}" for key in METHOD),
]
_OF_THE_WHOLE = [f"method.{key}" for key in ("q", "alpha", "radius_squared", "assume_core")]
# Pairs that the manual rules out. They are drawn too, but with no other key.
CLASHES = {
    frozenset(pair)
    for pair in [
        ("next", "dynamics"),
        *(("controller.outputs", k) for k in KEYS if k.startswith(("next", "method"))),
        *(("period", k) for k in KEYS if k.startswith(("fault", "method", "require.until"))),
        *(("require.until", k) for k in KEYS if k.startswith("method")),
        ("fault.from", "fault.before"),
        *(("method.groups", k) for k in _OF_THE_WHOLE),
    ]
}


def schema_keys():
    schema = json.loads((ROOT / "roa_cli" / "frontends" / "schema.json").read_text())["properties"]
    return {
        f"{key}.{inner}" if inner else key
        for key, entry in schema.items()
        for inner in entry.get("properties") or [None]
    }


def closed(keys):
    keys = set(keys)
    while more := {k for key in keys for k in NEEDS.get(key, ())} - keys:
        keys |= more
    return keys


def clashes(keys):
    return any(pair <= keys for pair in CLASHES)


def covering(seed, most=12):
    """Sets of keys that together hold every pair."""
    random, left = np.random.default_rng(seed), set(map(frozenset, combinations(KEYS, 2)))
    while left:
        pairs = sorted(map(sorted, left))
        keys = closed(pairs[random.integers(len(pairs))])
        while len(keys) < most and not clashes(keys):
            options = [
                closed({*keys, k}) for k in random.permutation(KEYS).tolist() if k not in keys
            ]
            if not (options := [each for each in options if not clashes(each)]):
                break
            keys = max(
                options, key=lambda own: sum(frozenset(p) in left for p in combinations(own, 2))
            )
        left -= set(map(frozenset, combinations(keys, 2)))
        yield sorted(keys)


def some_keys(seed):
    """A few that go together, mostly with a requirement."""
    random = np.random.default_rng(seed)
    keys = closed({"constraints", str(random.choice([k for k in KEYS if "require" in k]))})
    for key in random.permutation(KEYS).tolist():
        is_rare = key.startswith(
            ("controller", "period", "require.until", "require.reach", "fault.from")
        )
        chance = 0.04 if key.startswith("method") else 0.12 if is_rare else 0.3
        if random.random() < chance and not clashes(closed({*keys, key})):
            keys = closed({*keys, key})
    return sorted(keys)


@dataclass
class Draft:
    problem: dict  # under the schema's keys
    rates: dict  # by state: its derivative, or its next value
    roots: dict = field(default_factory=dict)  # by algebraic state: its formula
    rest: dict = field(default_factory=dict)  # the equilibrium, as formulas of the parameters
    has_total: bool = False  # x + y is conserved
    limits: list = field(default_factory=list)  # each is positive where a constraint holds
    starts: list = field(default_factory=list)  # the same, for the required starts
    settles: list = field(default_factory=list)
    reaches: list = field(default_factory=list)


def drawn(keys, seed):
    random, keys = np.random.default_rng(seed), set(keys)

    def pick(*options):
        return options[random.integers(len(options))]

    values = {"g": pick(1, 1.5), "c": 1 if "equilibrium" in keys else 0, "F": 0, "E": 1}
    g, c, push, e_sum = ("g", "c", "F", "E") if "parameters" in keys else map(str, values.values())
    c = c if "equilibrium" in keys else "0"
    problem = {"parameters": values} if "parameters" in keys else {}
    e = f"(x - {c})"
    if "definitions" in keys:
        problem["definitions"], e = {"e": f"x - {c}"}, "e"
    x = f"-{g}*{e} + {pick(0, 0.25, 0.5)}*{e}^3" + f" + {push}" * ("fault.during" in keys)
    is_fixed = bool(keys & set(_OF_THE_WHOLE))  # then nothing may move the equilibrium
    for key, name in (("uncertain_parameters", "p"), ("perturbations", "d")):
        if key in keys:
            problem[key] = {name: [-1, 1]}
            x += pick(f" + {name}*{e}/4", f" + {name}*{e}/4" if is_fixed else f" + {name}/32")
    if is_timed := bool(keys & {"period", "require.until"}):
        x += f" + sin(pi*t/2)/{pick(8, 32)}"
    problem |= {"period": 4} if "period" in keys else {}
    problem |= {"units": {"x": "m", "t": "s"}} if "units" in keys else {}
    if "perturbation_constraints" in keys:
        problem["perturbation_constraints"] = ["d^2 <= 0.25"]
    if "networks" in keys:
        problem["networks"], x = {"net": {"file": "net.onnx"}}, f"{x} + net({e})/8"
    if "controller.outputs" in keys:
        seen = e if "fault.during" in keys else pick(e, e, f"round(64*{e})/64")
        law = f"-2*{seen}" + " - m/4" * ("controller.next" in keys)
        problem["controller"] = {"period": 0.25, "outputs": {"u": law}}
        problem["controller"] |= (
            {"delay": pick(0.125, 0.25, 0.375)} if "controller.delay" in keys else {}
        )
        problem["controller"] |= (
            {"next": {"m": f"m/2 + {e}/4"}} if "controller.next" in keys else {}
        )
        x += f" + {g}*{e} + u"
    draft = Draft(problem, {"x": x, "y": f"-y + {e}/2"}, rest={"x": c, "y": "0"})
    is_map, is_plain = (
        "next" in keys,
        "controller" in problem or "method.groups" in keys or is_timed,
    )
    kind = pick("plain", "plain", "list", "total", "algebraic") if not is_plain else "plain"
    if kind == "total":
        draft.rates["y"], draft.has_total = f"-({x})", True
    if kind == "algebraic" and not is_map and "equilibrium" in keys:
        draft.roots["z"] = f"({e_sum} + sqrt({e_sum}^2 - 0.36 + {e}/8))/2"
        draft.rest["z"], draft.limits = "0.9", ["1.5 - z"]
    if "angles" in keys:
        problem["angles"], draft.rates["phi"] = ["phi"], f"-sin(phi) + {e}/8"
        draft.rest["phi"] = "0"
    if is_map:
        draft.rates = {k: f"{k} + ({f})/4" for k, f in draft.rates.items()}
    _write_dynamics(draft, keys, kind, pick, e, e_sum)
    if "equilibrium" in keys:
        problem["equilibrium"] = dict(draft.rest)
    draft.limits = ["x + 1.5", "2.5 - x", "y + 2", "2 - y", *draft.limits] * ("constraints" in keys)
    problem |= {"constraints": [f"{each} > 0" for each in draft.limits]} if draft.limits else {}
    problem |= {key: "Some text" for key in ("name", "description") if key in keys}
    problem |= {"states": list(draft.rates)[::-1]} if "states" in keys else {}
    _write_questions(draft, keys, pick, e)
    kept = [k for k in draft.rates if not (draft.has_total and k == "y")]
    own = {
        "q": " + ".join(f"({k} - {draft.rest[k]})^2" for k in kept),
        "groups": [[k] for k in kept],
    }
    if method := {k: own.get(k, v) for k, v in METHOD.items() if f"method.{k}" in keys}:
        problem["method"] = method
    return draft


def _write_dynamics(draft, keys, kind, pick, e, e_sum):
    problem = draft.problem
    if "next" in keys:
        problem["next"] = dict(draft.rates)
        if "dynamics" in keys:
            problem["dynamics"] = {"w": "-w"}
        elif pick(True, False):
            problem["dynamics"] = {f"{k}(k+1)": f for k, f in problem.pop("next").items()}
    elif kind == "list" or draft.roots:
        problem["dynamics"] = [f"2*{k}' = 2*({f})" for k, f in draft.rates.items()]
        problem["dynamics"] += [f"0 = z^2 - {e_sum}*z + 0.09 - {e}/32"] * bool(draft.roots)
    else:
        problem["dynamics"] = dict(draft.rates)


def _write_questions(draft, keys, pick, e):
    problem, require = draft.problem, {}
    if "fault.during" in keys:
        changes = [
            {"F": 0.5},
            {"F": -2},
            *[{"F": 0.1, "E": 2}, {"F": 0.1, "E": 1.2}] * bool(draft.roots),
        ]
        problem["fault"] = {"during": pick(*changes)}
    if "fault.before" in keys:
        problem["fault"]["before"] = pick({"g": 2}, {"c": 0.5}, {"c": -0.7}, {"F": 0.125})
    if "fault.from" in keys:
        problem["fault"]["from"] = {"x": pick(0.25, 1), "y": 0.125}
    if "require.starts" in keys:
        width, has_delay = pick(0.1, 0.3, 1.6), "controller.delay" in keys
        middle = pick(0, 0, 0.2)
        named = "u/2" if "controller" in problem and not has_delay and pick(True, False) else e
        draft.starts = [f"{named} - {middle} + {width}", f"{middle} + {width} - {named}"]
        others = ["y"] * (not draft.has_total) + ["phi"] * ("angles" in keys)
        others += ["m"] * ("controller.next" in keys) + ["u"] * has_delay
        draft.starts += [f"0.125 {sign} {k}" for k in others for sign in "+-"]
        require["starts"] = [f"{each} > 0" for each in draft.starts]
        if any("(k+1)" in key for key in problem.get("dynamics", ())):
            require["starts"] = [each.replace("x", "x(k)") for each in require["starts"]]
    if "require.settles" in keys:
        draft.settles = [f"{pick(0.02, 0.125, 0.125)} {sign} {e}" for sign in "+-"]
        require["settles"] = [f"{each} > 0" for each in draft.settles]
    steps = 4 if "next" in keys else 1
    if "require.reaches" in keys:
        draft.reaches = [f"{pick(0.05, 0.25)} {sign} {e}" for sign in "+-"]
        require["reaches"] = [f"{each} > 0" for each in draft.reaches]
    require |= {"until": steps * pick(3, 4)} if "require.until" in keys else {}
    if "require.within" in keys or {"require.settles", "require.until"} <= keys:
        require["within"] = steps * pick(1, 3)
    require |= {"clears": steps * pick(0.25, 1)} if "require.clears" in keys else {}
    require |= {"scaled": {"by": pick(0.5, 2)}} if "require.scaled" in keys else {}
    problem |= {"require": require} if require else {}
