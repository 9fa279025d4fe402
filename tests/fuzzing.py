"""Structure-aware mutations of problems, results and point lists.

`python -m fuzzing SEED COUNT` runs under caps on memory and time, and prints how each kind ended.
Anything but an answer or a RoaError ends it with a traceback.
"""

import copy
import json
import random
import resource
import signal
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import yaml
from truth import DATA

import roa_cli
from roa_cli.analysis.analysis import examine
from roa_cli.api.result import verified
from roa_cli.frontends.examples import shipped_problems
from roa_cli.frontends.point_files import read_points
from roa_cli.reports import summary

SECONDS_A_CASE = 60
ODD = [
    *(
        None,
        True,
        0,
        -1,
        1,
        2,
        10**30,
        1e308,
        -1e-320,
        float("nan"),
        [],
        {},
        [[]],
        [None],
        {"0": "1"},
    ),
    *(
        "",
        " ",
        "0",
        "-1",
        "1/0",
        "1e400",
        "9" * 500,
        f"1/{10**300}",
        f"{10**300}",
        "x",
        "_x",
        "t1",
        "s1",
    ),
    *(
        "0 0",
        "64",
        "128 0",
        "x^64",
        "1/x",
        "[1, 2]",
        "x < 1",
        "x' = -x",
        "\0",
        "é",
        "$\\",
        "as typed",
    ),
]
WRAPS = [
    "sin({})",
    "1/({})",
    "({})^9",
    "abs({})",
    "sqrt({})",
    "exp({})",
    "-({})",
    "[{0}, {0}]",
    "{} @",
    "0*log({})",
]
CELLS = [
    "",
    "1,5",
    "1e999",
    "-",
    "nan",
    '"',
    "1/3",
    "2^99",
    "(1)",
    "x",
    ";",
    "\t",
    "9" * 999,
    "sin(1)",
]


def places(value):
    """The holder and key of each value down one random path."""
    while isinstance(value, dict | list) and value:
        key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
        yield value, key
        value = value[key]


def mutated(data, under=None):
    data = copy.deepcopy(data)
    for _ in range(random.choice([1, 1, 1, 2, 3])):
        if not (path := list(places(data.get(under) if under else data))):
            continue
        holder, key = random.choice([path[-1], *path])
        old, kind = holder[key], random.random()
        if kind < 0.15:
            del holder[key]
        elif kind < 0.25 and isinstance(holder, dict):
            holder[str(random.choice(ODD))] = holder.pop(key)
        elif kind < 0.35 and isinstance(old, list):
            holder[key] = old * random.choice([2, 50])
        elif kind < 0.5:
            other, its = random.choice(list(places(data)))
            holder[key] = copy.deepcopy(other[its])
        elif kind < 0.7 and isinstance(old, str):
            cut = random.randrange(len(old) + 1)
            holder[key] = random.choice(
                [random.choice(WRAPS).format(old), old[:cut], old + old[cut:]]
            )
        else:
            holder[key] = copy.deepcopy(random.choice(ODD))
    return data


def problem(folder, seeds):
    path = folder / "p.yaml"
    text = yaml.safe_dump(mutated(random.choice(seeds["problems"])), sort_keys=False)
    cut = random.randrange(len(text))
    path.write_text(
        text if random.random() < 0.8 else text[:cut] + random.choice(":-[{&*'\t") + text[cut:]
    )
    examine(roa_cli.load_problem(path))


def result(folder, seeds):
    data = mutated(
        random.choice(seeds["results"]), random.choice([None, "problem", *["certificate"] * 4])
    )
    (folder / "r.json").write_text(text := json.dumps(data))
    found = verified(text, "r.json")
    summary.as_text(found)
    found.contains(np.zeros((1, len(found.states))))


def points(folder, seeds):
    rows = [["x", "y"], ["0.5", "1"], ["-2", "1e-3"]]
    for _ in range(random.randint(1, 3)):
        random.choice(rows)[random.randrange(2)] = random.choice(CELLS)
    text = random.choice(["\n", "\r\n"]).join(map(random.choice(",;\t ").join, rows))
    (folder / "p.csv").write_bytes(text.encode(random.choice(["utf-8", "utf-16", "utf-8-sig"])))
    read_points(str(folder / "p.csv"), ["x", "y"]).floats(2)


def run(seed, count, folder):
    paths = [p for p in shipped_problems().values() if p.parent.name != "networks"]
    seeds = {
        "problems": [yaml.load(path.read_text(), yaml.BaseLoader) for path in paths],
        "results": [json.loads(p.read_text()) for p in sorted(DATA.glob("format-*/*.result.json"))],
    }
    endings = Counter()
    for number in range(seed, seed + count):
        for kind in (problem, result, points):
            random.seed(number)
            signal.alarm(SECONDS_A_CASE)
            try:
                kind(folder, seeds)
                endings[f"{kind.__name__} read"] += 1
            except roa_cli.RoaError:
                endings[f"{kind.__name__} refused"] += 1
            except BaseException as error:
                error.add_note(f"{kind.__name__} of seed {number}")
                raise
    return endings


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(run(int(sys.argv[1]), int(sys.argv[2]), Path(scratch))))
