"""Editing a stored result into another claim."""

import copy
import json
from fractions import Fraction

from truth import DATA

from roa_cli.api.result import verified


def stored(name, version=2):
    return json.loads((DATA / f"format-{version}" / f"{name}.result.json").read_text())


def check(data):
    return verified(json.dumps(data), "r.json")


def edited(data, path, change):
    data = copy.deepcopy(data)
    *parents, last = path.split("/")
    holder = data
    for part in parents:
        holder = holder[int(part) if isinstance(holder, list) else part]
    last = int(last) if isinstance(holder, list) else last
    if change is None:
        del holder[last]
    else:
        holder[last] = change(holder[last]) if callable(change) else change
    return data


def plus(text):
    return lambda formula: f"{formula} + {text}"


def times(factor):
    return lambda text: str(Fraction(text) * Fraction(factor))


def scaled_rows(factor):
    return lambda rows: [{j: times(factor)(a) for j, a in row.items()} for row in rows]
