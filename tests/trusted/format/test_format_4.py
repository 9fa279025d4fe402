"""A stored result for each rule of format 4, and false claims that each rule must reject."""

import json

import numpy as np
import pytest
from editing import check, edited, plus, stored, times
from exporting import answers
from truth import DATA, box_points, survives

import roa_cli
from roa_cli import InputError, NotProvedError

PIECE, LAST, CONTRACTION = "certificate/pieces/0", "certificate/pieces/1", "certificate/core/basin"
NOT_FALLING, NOT_ARRIVING = "u is not proved to fall", "not proved to reach a proved set"
NOT_CONTRACTING = "not proved to contract"

# The second point of each is truly not attracted.
POINTS = {
    "sublevel": ([2.0, -1.0], [2.4, 1.5]),
    "paving": ([0.99], [0.996]),
    "stepped": ([1.19], [1.2]),
    "basin": ([0.0, 0.99, 0.0], [0.9, 2.0, 0.0]),
    "still": ([0.1, 0.1, 0.1, 0.1], [5.0, 5.0, 1.0, 5.0]),  # which is only not proved
}


def opened(name):
    return roa_cli.load_result(DATA / "format-4" / f"{name}.result.json")


@pytest.mark.parametrize("name", POINTS)
def test_results_open_whole(name):
    result = opened(name)
    assert result.claim == "converges" and result.contains(POINTS[name]).tolist() == [True, False]
    assert json.loads(result.text()) == stored(name, 4)


@pytest.mark.parametrize("ending", ["h", "py", "m"])
@pytest.mark.parametrize("name", ["sublevel", "stepped", "basin"])
def test_exported_code_agrees(name, ending, tmp_path):
    result = opened(name)
    points = np.random.default_rng(0).uniform(-2.4, 2.4, (200, len(result.states)))
    if name == "basin":
        points[::2, ::2], points[1::2] = 0, points[1::2] / 5
    expected = result.contains(points)
    assert 10 < expected.sum() < len(points) - 10
    assert answers(result, points, ending, tmp_path).tolist() == expected.tolist()


def notch(state, at, height):
    """Far narrower than any sample's spacing, and exactly 0 elsewhere."""
    return plus(f"{height}*max(0, 1 - 1e9*abs({state} - {at}))")


def layers(change):
    return lambda text: " ".join(map(str, change([int(k) for k in text.split()])))


FALSE_CLAIMS = {
    "sublevel": [
        (NOT_FALLING, {f"{LAST}/level": "3"}),
        (NOT_FALLING, {f"{LAST}/tree": lambda tree: tree[-1]}),
        (NOT_FALLING, {f"{LAST}/u": lambda u: u | {"1 1": "-9"}}),
        (NOT_FALLING, {"problem/dynamics/y": notch("x", 2.45, "9*y")}),
        (NOT_FALLING, {"problem/dynamics/y": plus("0*log(2.3 - x)")}),
        (NOT_FALLING, {"problem/constraints": lambda old: [*old, "exp(x) < 10"]}),
    ],
    "paving": [
        (NOT_ARRIVING, {f"{PIECE}/layers": layers(lambda old: [k or 9999 for k in old])}),
        (NOT_ARRIVING, {"problem/dynamics/x": notch("x", 0.99, 5)}),
        (NOT_ARRIVING, {"problem/perturbations/d": ["0", "0.02"]}),
        (NOT_ARRIVING, {f"{PIECE}/frame/centre/0": lambda c: str(eval(c) + 1 / 64)}),
        ("a layer for each", {f"{PIECE}/layers": layers(lambda old: old[1:])}),
    ],
    "stepped": [
        (NOT_ARRIVING, {f"{PIECE}/layers": layers(lambda old: [k or 9999 for k in old])}),
        (NOT_ARRIVING, {"problem/next/x": notch("x", 1.19, 5)}),
    ],
    "basin": [
        ("keep the constraints", {"problem/constraints": ["-1 < x < 0.05"]}),
        (NOT_CONTRACTING, {f"{CONTRACTION}/rate": "2"}),
        (NOT_CONTRACTING, {"problem/dynamics/v": notch("x", 0.01, 1)}),
        ("a pole or a jump", {"problem/dynamics/v": plus("where(x > 0.01, 1e-9, 0)")}),
        ("too far from the equilibria", {"problem/dynamics/i": plus("3*load")}),
        ("may settle outside its box", {"settles/i": [-0.09, 0.09]}),
        ("lacks a point", {f"{CONTRACTION}/points": lambda points: points[2:]}),
        (NOT_ARRIVING, {"problem/constraints": ["-1 < x < 1", "abs(v) < 0.999"]}),
    ],
    "still": [
        (
            NOT_CONTRACTING,
            {f"{CONTRACTION}/frame/axes": lambda rows: [list(map(times(9), r)) for r in rows]},
        ),
        ("not centred on the equilibrium", {f"{CONTRACTION}/frame/centre/0": "1/100"}),
    ],
}


@pytest.mark.parametrize(
    ("name", "message", "changes"),
    [(name, *each) for name, claims in FALSE_CLAIMS.items() for each in claims],
)
def test_a_false_claim_is_rejected(name, message, changes):
    data = stored(name, 4) | {"box": None}
    for path, change in changes.items():
        data = edited(data, path, change)
    with pytest.raises(NotProvedError, match=message):
        check(data)


def test_a_box_may_not_arrive_in_one_of_its_own_layer():
    """The map swaps x and -x near 1, so those boxes reach only each other."""
    data = {"next": {"x": "-sat(2*x^3, -1, 1)"}, "constraints": ["-2 < x < 2"]}
    result = json.loads(roa_cli.solve(data, effort="quick").text()) | {"box": None}
    frame = {"centre": ["0"], "axes": [["6"]]}
    paving = stored("stepped", 4)["certificate"]["pieces"][0]
    whole = paving | {"frame": frame, "tree": paving["tree"][-1], "layers": "2", "leads_to": []}
    result["certificate"] |= {"pieces": [whole], "shown": None}
    with pytest.raises(NotProvedError, match=NOT_ARRIVING):
        check(result)


def test_a_load_that_varies_in_time_is_not_said_to_converge():
    data = stored("basin", 4)
    data["problem"]["perturbations"] = data["problem"].pop("uncertain_parameters")
    with pytest.raises((NotProvedError, InputError)):
        check(data)


def test_a_followed_point_is_attracted_and_nearly_every_attracted_one_is_followed():
    result, points = opened("still"), box_points([-4] * 4, [4] * 4, 200)

    def field(a, b, c, d, _):
        return -a + b**2, -b + np.sin(c) * a, -c + d / 2, -d + a**3

    attracted = survives(field, lambda *x: True, points, lambda t: 0, 40)
    followed = result.contains(points, follow=True)
    assert result.contains(points).sum() < 20 and attracted.sum() > 100
    assert attracted[followed].all() and followed[attracted].mean() > 0.9


def test_the_command_follows_a_point_for_every_value_of_a_constant(roa):
    path = DATA / "format-4" / "basin.result.json"
    points = "--at", "x=0.8,v=0.3,i=1", "--at", "x=0.9,v=2,i=0"
    assert roa("contains", path, *points).stdout.split() == ["false", "false"]
    assert roa("contains", path, *points, "--follow").stdout.split() == ["true", "false"]


def test_a_result_of_an_earlier_format_is_not_followed():
    result = roa_cli.load_result(DATA / "format-3" / "algebraic.result.json")
    with pytest.raises(InputError, match="earlier format"):
        result.contains([1.25, 1.5], follow=True)


def test_a_stage_opens_whole_and_needs_the_piece_that_holds_its_hole():
    data = stored("stage", 4)
    assert json.loads(opened("stage").text()) == data
    last = max(k for k, each in enumerate(data["certificate"]["pieces"]) if each["rule"] == "stage")
    with pytest.raises(NotProvedError, match="needs an earlier sublevel set"):
        check(edited(data, f"certificate/pieces/{last}/leads_to", []))
