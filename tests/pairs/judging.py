"""Solves a draft, and holds each proved or refuted answer against its typed text.

For a long run: `cd tests; python -m pairs.judging FIRST_SEED COUNT`.
"""

import collections
import contextlib
import sys
import tempfile
from pathlib import Path

import numpy as np
import onnx
import yaml
from onnx import helper, numpy_helper
from pairs import drawing
from pairs.following import FUNCTIONS, STEP, WEIGHTS, at_a_sample, at_rest, followed, hold, value

import roa_cli

POINTS, CLOSE = 200, 0.01


def write_network(path):
    nodes = [
        helper.make_node("MatMul", ["x", "w0"], ["a"]),
        helper.make_node("Tanh", ["a"], ["b"]),
        helper.make_node("MatMul", ["b", "w1"], ["y"]),
    ]
    ends = ([helper.make_tensor_value_info(k, onnx.TensorProto.DOUBLE, [1, 1])] for k in "xy")
    weights = [numpy_helper.from_array(each, f"w{k}") for k, each in enumerate(WEIGHTS)]
    onnx.save(helper.make_model(helper.make_graph(nodes, "net", *ends, weights)), path)


def as_python(draft):
    """With a function in place of the formulas, where one can stand for them."""
    problem = dict(draft.problem)
    if (
        draft.roots
        or {"networks", "definitions"} & problem.keys()
        or {"next", "dynamics"} <= problem.keys()
    ):
        return problem
    if any("(k+1)" in key for key in problem.get("dynamics", ())):
        return problem
    states = problem.setdefault("states", list(draft.rates))
    sections = [problem.get(k, {}) for k in ("parameters", "perturbations", "uncertain_parameters")]
    further = [k for each in sections for k in each] + ["u"] * ("controller" in problem)
    rates = ", ".join(draft.rates[k].replace("^", "**") for k in states)
    code = (
        f"def f(t, state, {', '.join(further)}):\n {', '.join(states)} = state\n return [{rates}]"
    )
    exec(code, names := dict(FUNCTIONS))
    return problem | {"next" if "next" in problem else "dynamics": names["f"]}


def answered(draft, random, time_limit):
    """By `solve` or `margin`, from a file or from Python."""
    require, questions = draft.problem.get("require", {}), [()]
    questions += [("starts",)] * 2 * ("starts" in require) + [("clearing",)] * (
        "fault" in draft.problem
    )
    questions += [("g", 0.1)] * bool(require and "parameters" in draft.problem)
    question, is_a_file = questions[random.integers(len(questions))], random.random() < 0.5
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_network("net.onnx")
        Path("p.yaml").write_text(yaml.safe_dump(draft.problem, sort_keys=False))
        problem = roa_cli.load_problem("p.yaml" if is_a_file else as_python(draft))
    solve = roa_cli.margin if question else roa_cli.solve
    return solve(problem, *question, effort="quick", time_limit=time_limit)


class Judge:
    def __init__(self, draft, result, random):
        self.draft, self.result, self.random = draft, result, random
        self.parameters = dict(draft.problem.get("parameters", {}))
        self.require, self.margin = dict(draft.problem.get("require", {})), result.margin or {}
        self.largest = 0.5 if "perturbation_constraints" in draft.problem else 1.0
        self.factor = self.require.get("scaled", {}).get("by", 1.0)

    def at(self, figure):
        """Put a margin's value into the question."""
        if "to" in self.margin:
            self.parameters["g"] = figure
        elif self.margin.get("of") == "starts":
            self.factor = figure
        elif self.margin:
            self.require["clears"] = figure

    def names(self, offsets):
        """For offsets from the equilibrium, by state."""
        count = len(offsets["x"])
        names = self.parameters | {"p": self.random.choice([-1.0, 0.3, 1.0], count), "d": 0.0}
        offsets = offsets | ({"y": -offsets["x"]} if self.draft.has_total else {})
        centre = {k: value(self.draft.rest.get(k, "0"), names) for k in offsets}
        return at_a_sample(self.draft, names | {k: centre[k] + v for k, v in offsets.items()})

    def offsets(self, sizes, count=POINTS):
        states = [k for k in self.result.states if k not in self.draft.roots]
        return {k: sizes.get(k, sizes[None]) * self.random.uniform(-1, 1, count) for k in states}

    def signals(self):
        yield from [lambda t: self.largest] * ("perturbations" in self.draft.problem)
        yield lambda t: -self.largest * (-1) ** int(t / 1.5)

    def is_lost(self, seen, spare=1e-4):
        """Which break a constraint, or end outside what the result claims."""
        kept = np.all([hold(self.draft.limits, names, spare) for _, names in seen], axis=0)
        for name in () if "until" in self.require else self.draft.rates:
            low, high = (self.result.settles or {}).get(name) or [self.result.equilibrium[name]] * 2
            end = seen[-1][1][name]
            end = (end + np.pi) % (2 * np.pi) - np.pi if name == "phi" else end
            if name in (self.result.settles or [name]):
                kept &= (low - CLOSE < end) & (end < high + CLOSE)
        return ~kept

    def is_late(self, seen, deadline, spare=1e-4):
        return ~np.all(
            [hold(self.draft.settles, v, spare) for t, v in seen if t >= deadline], axis=0
        )

    def until(self):
        """A margin of the gain slows the system down."""
        if "until" in self.require:
            return self.require["until"]
        slow = 1 / max(
            min(self.parameters.get("g", 1) - 0.5 * ("controller" not in self.draft.problem), 0.5),
            0.1,
        )
        is_map = self.result.problem.typed.discrete and "controller" not in self.draft.problem
        return 0.25 * np.ceil(64 * slow) * (4 if is_map else 1)

    def is_not_cleared(self, duration, constants, signal, spare=1e-4):
        fault, own = self.draft.problem["fault"], self.parameters | {"p": constants}
        if "from" in fault:
            names = {k: fault["from"].get(k, 0.0) + 0 * constants for k in self.draft.rates}
        else:
            names = at_rest(self.draft, own | fault.get("before", {}))
        names |= own | fault["during"]
        if "controller" in self.draft.problem:
            until = self.until() + np.ceil(duration) * ("until" not in self.require)
            return self.is_lost(followed(self.draft, names, signal, until, (duration, own)), spare)
        seen = followed(self.draft, names, lambda t: signal(0), duration)
        left = self.until() - seen[-1][0] * ("until" in self.require)
        return self.is_lost(seen + followed(self.draft, seen[-1][1] | own, signal, left), spare)

    def scaled(self, offsets, factors):
        """With no equilibrium, a margin scales the starts about their middle."""
        about = self.result.problem.data["require"].get("scaled", {}).get("about", {})
        about = about if self.result.equilibrium is None else {}
        middles = {
            k: float(c) - value(self.draft.rest.get(k, "0"), self.parameters)
            for k, c in about.items()
        }
        return {
            k: middles.get(k, 0) + factors * (v - middles.get(k, 0)) for k, v in offsets.items()
        }

    def never_reach(self, seen, spare):
        return ~np.any([hold(self.draft.reaches, v, spare) for _, v in seen], axis=0)

    def false_claims(self):
        draft, proved = (
            self.draft,
            {k for k, v in self.result.requirements.items() if v == "proved"},
        )
        self.at(self.margin.get("proved"))
        names = self.names(self.offsets({None: 1.0, "x": 2.5, "y": 2.0}))
        inside = self.result.contains(np.array([names[k] for k in self.result.states]).T)
        for signal in self.signals():
            seen = followed(draft, names, signal, self.until())
            yield from ["its region holds a start that fails"] * bool(
                self.is_lost(seen)[inside].any()
            )
            is_for_ever = "settles" in proved and "until" not in self.require
            if is_for_ever and self.is_late(seen, seen[-20][0], CLOSE)[inside].any():
                yield "it does not settle as required"
        if "starts" in proved:
            offsets = self.offsets({None: 0.125, "x": 2.0}, 20 * POINTS)
            rows = np.flatnonzero(hold(draft.starts, self.names(offsets)))[:POINTS]
            shares = (
                self.random.choice([1, 1, 0.6, 0.2], len(rows))
                if self.margin.get("up_to", True)
                else 1
            )
            shares = shares if self.margin.get("of") == "starts" else 1
            names = self.names(
                self.scaled({k: v[rows] for k, v in offsets.items()}, self.factor * shares)
            )
            for signal in self.signals():
                seen = followed(draft, names, signal, self.until())
                yield from ["a required start fails"] * bool(self.is_lost(seen).any())
                if "within" in proved and self.is_late(seen, self.require["within"]).any():
                    yield "a required start is late"
                if "reaches" in proved and self.never_reach(seen, 2 * CLOSE).any():
                    yield "a required start does not reach its set"
        for share in (1, 0.5, 0) if "clears" in proved else ():
            for signal in self.signals():
                duration = share * self.require["clears"]
                duration -= duration % STEP * ("controller" in draft.problem)
                if self.is_not_cleared(duration, np.array([-1.0, 1.0]), signal).any():
                    yield f"a fault of {duration} is not cleared"

    def false_refutations(self):
        found = list(self.result.counterexamples.values())
        if self.margin.get("fails") is not None:
            self.at(self.margin["fails"])
            found = [self.margin["counterexample"]]
        for each in found:
            if "unstable" not in each["outcome"] and not self.reproduces(each):
                yield f"its counterexample does not fail: {str(each)[:400]}"

    def reproduces(self, found):
        steps = found.get("perturbations") or [{"from": 0, "values": {}}]
        times, constant = (
            [each["from"] for each in steps],
            np.array([steps[0]["values"].get("p", 0.0)]),
        )

        def signal(t):
            return steps[np.searchsorted(times, t + 1e-9) - 1]["values"].get("d", 0.0)

        if max(abs(each["values"].get("d", 0)) for each in steps) > self.largest + 1e-6:
            return False
        until, spare = self.until(), -CLOSE  # a near miss will do, as the steps here are coarse
        if "duration" in found:
            tried = [signal, *(lambda t, k=k: k * self.largest for k in (-1, 1))]
            duration = 1.01 * found["duration"]
            return any(self.is_not_cleared(duration, constant, each, spare)[0] for each in tried)
        names = self.parameters | {"p": constant, "d": 0.0}
        start = {k: np.array([v]) for k, v in found["state"].items()}
        if self.draft.has_total:
            total = value(self.draft.rest["x"], names)
            start |= {k: total - start[other] for k, other in ("xy", "yx") if k not in start}
        seen = followed(
            self.draft,
            names | start,
            signal,
            max(until, 0.25 * np.ceil(4.4 * found["time"]))
            if found["time"] < 200 and "until" not in self.require
            else until,
        )
        if "coming back" in found["outcome"]:
            return self.is_late(seen, 0, -CLOSE / 5)[0]
        offsets = {k: v - value(self.draft.rest.get(k, "0"), names) for k, v in start.items()}
        offsets = self.scaled(offsets, 1 / self.factor)
        if not hold(self.draft.starts, self.names(offsets), 1e-6)[0]:
            return False
        if "not met 'reaches'" in found["outcome"]:
            return self.never_reach(seen, -CLOSE / 5)[0]
        if "outside 'settles'" in found["outcome"]:
            return self.is_late(seen, self.require["within"], -CLOSE / 5)[0]
        return self.is_lost(seen, spare)[0]


@np.errstate(all="ignore")
def verdict(keys, seed, time_limit=None):
    """ "refused", "unproved" or "right"; or else a list of what is wrong."""
    draft, random = drawing.drawn(keys, seed), np.random.default_rng(seed)
    try:
        result = answered(draft, random, time_limit)
    except roa_cli.InputError:
        return "refused"
    except (roa_cli.NotProvedError, roa_cli.ResourceError) as error:
        return [str(error)] if "does not check" in str(error) else "unproved"
    judge = Judge(draft, result, random)
    return [*judge.false_claims(), *judge.false_refutations()] or "right"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    tally = collections.Counter()
    for seed in range(first, first + count):
        try:
            found = verdict(keys := drawing.some_keys(seed), seed, time_limit=2)
        except Exception as error:
            found = [f"{type(error).__name__}: {error}"]
        tally[found if isinstance(found, str) else "wrong"] += 1
        if not isinstance(found, str):
            print(seed, drawing.drawn(keys, seed).problem, *found, sep="\n    ", flush=True)
    print(dict(tally))
    sys.exit(bool(tally["wrong"]))
