"""Cells that are followed, and the set that returns: stored proofs, and false claims about each."""

import json

import numpy as np
import pytest
from editing import check, edited, stored
from flint import fmpq
from truth import DATA

import roa_cli
from roa_cli import NotProvedError
from roa_cli.errors import TooCostlyError
from roa_cli.search.splitting import CellTree
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.cell_trees import Cube
from roa_cli.trusted.conditions import integrator
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.loops import loop_of

NAMES = sorted(path.name.split(".")[0] for path in (DATA / "format-5").glob("*.result.json"))
A_CELL, NO_RETURN = "one of its cells is not proved", "not proved to return"
COVER, CORE = "certificate/covers/0", "certificate/core/returning"


@pytest.mark.parametrize("name", NAMES)
def test_results_open_whole(name):
    result = roa_cli.load_result(DATA / "format-5" / f"{name}.result.json")
    assert json.loads(result.text()) == stored(name, 5)
    assert set(result.requirements.values()) <= {"proved"}


@pytest.mark.parametrize("seed", range(20))
def test_the_leaves_of_any_tree_cover_the_cube_and_their_zonotopes_hold_them(seed):
    from scipy.optimize import linprog

    random = np.random.default_rng(seed)
    wide, others, count = (int(random.integers(*ends)) for ends in ((2, 6), (0, 2), (1, 3)))
    slabs = random.normal(size=(count, wide)) * (random.random((count, wide)) < 0.8) + 1e-9
    cube = Cube(wide + others, wide, (0.999 * slabs / abs(slabs).sum(axis=1)[:, None]).tolist())
    tree = CellTree(cube)

    def test(cells, _):
        return np.full(len(cells), tree.count > 200), random.integers(cube.axes, size=len(cells))

    tree.grow(test, 8)
    leaves = cube.leaves(tree.written()[0])
    leaves = leaves[~leaves.is_empty]
    points = random.uniform(-1.4, 1.4, (cube.variables, 400)).clip(-1, 1)  # many on its faces
    values = np.vstack([points, cube.slabs @ points[:wide]])[:, :, None]
    inside = ((leaves.low[:, None] <= values) & (values <= leaves.high[:, None])).all(axis=0)
    assert inside.any(axis=1).all()
    around = cube.zonotopes(leaves)
    for point, k in zip(points.T[:12], inside.argmax(axis=1), strict=False):
        generators, gap = around.generators[..., k], point - around.centres[:, k]
        assert linprog(
            np.zeros(cube.axes), A_eq=generators, b_eq=gap, bounds=(-1.000001, 1.000001)
        ).success


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        # The cover: a cell left out, one called unproved, and a slab that leaves a gap.
        ("slabs", f"{COVER}/tree", lambda tree: tree[:-1], "leaves a part out"),
        ("slabs", f"{COVER}/tree", lambda tree: tree[:-1] + "?", "required starts"),
        ("slabs", f"{COVER}/slabs", ["0.34 0.34 0.34"], "add up to 1 or more"),
        ("slabs", "problem/require/starts/0", "-0.38 < x < 0.9", "starts"),
        ("slabs", "problem/dynamics/x", "-x + 2*(x + y + z)^2", "not proved"),
        ("slabs", "problem/constraints", ["x < 0.385"], "not proved"),
        ("elimination", "problem/dynamics/3", "1.9*cos(x - y)*v' + w' = 2*y - 2*w", "not proved"),
        # The state does reach 1, and 7.389.
        ("noise", "peaks/x", [-1.1, 0.999], "x may go past its stated peak"),
        ("horizon", "peaks/x", [0.4, 7.38], "x may go past its stated peak"),
        ("horizon", "slacks", [0.62], "may go past its stated peak"),
        # The set that returns.
        ("noise", "problem/perturbations/d", ["-4", "4"], NO_RETURN),
        ("noise", f"{CORE}/time", 2.5, "no whole number of periods"),
        ("noise", "settles/x", [-0.049, 0.049], "may settle outside"),
        ("noise", "problem/require/settles", ["x < 0.049"], "not proved to settle"),
        ("noise", "claim", "converges", "does not show that it converges"),
        ("noise", f"{CORE}/frame/axes", [["3.5"]], "frame is not proved to lie within"),
        ("constants", f"{CORE}/tree", lambda tree: tree[:-1] + "?", "each of its cells|cell out"),
        ("constants", f"{CORE}/tree", ".", "each of its cells"),
        ("constants", "problem/uncertain_parameters/p", ["-1.5", "3.25"], "not proved"),
        ("constants", f"{CORE}/contraction", None, "does not show that it converges"),
        ("tail", "settles/v", [-0.0853, 0.0853], "may settle outside"),  # it does reach 0.08541
        # The last instants of a period need not hold the peak of a periodic motion.
        ("periodic", f"{CORE}/bounds/0/tail", {"time": 1, "growth": 1}, "a tail needs a flow"),
        # Time. exp(t^2/2) passes 8 at t = 2.039, and is 3 times 0.5 only at t = 1.893.
        ("horizon", "problem/require/until", "2.04", A_CELL),
        ("horizon", "problem/require/until", "1.89", A_CELL),
        ("horizon", "problem/constraints", ["x < 7.389"], A_CELL),
        ("horizon", "problem/constraints", ["(t - 1.2345)^2 > 1e-12"], A_CELL),
        ("horizon", "claim", "converges", "does not show"),
        ("periodic", "problem/constraints", ["-0.5 < x < 1"], "not proved"),
        # Faults.
        ("fault", "problem/require/clears", "1.01", "for a shorter fault"),
        ("fault", "certificate/clearing/moving", False, "equilibrium"),
        (
            "fault",
            "certificate/clearing/covers/0/tree",
            lambda t: t[:-1] + "?",
            "leaves a cell out",
        ),
        ("fault", "problem/constraints", ["x < 0.99"], "not proved"),
        ("sampled-fault", "problem/fault/during/F", "2.5", A_CELL),
    ],
)
def test_a_false_claim_is_rejected(name, path, value, message):
    with pytest.raises(NotProvedError, match=message):
        check(edited(stored(name, 5), path, value))


def test_a_period_that_is_not_the_formulas_is_rejected():
    with pytest.raises(roa_cli.RoaError, match="not shown to repeat"):
        check(edited(stored("periodic", 5), "problem/period", "pi"))


def test_a_set_does_not_return_in_too_short_a_time():
    """A swing takes it out of itself before the damping brings it back."""
    swing = {
        "perturbations": {"d": [-0.1, 0.1]},
        "controller": {"period": 0.25, "delay": 0.25, "outputs": {"u": "-2*x"}},
        "dynamics": {"x": "u + d"},
        "require": {"starts": ["x = 1", "u = 0"]},
    }
    data = json.loads(roa_cli.solve(swing, effort="quick").text())
    data = edited(data, f"{CORE}/sets", "0 0.1 0 0 0 10")
    with pytest.raises(NotProvedError, match=NO_RETURN):
        check(edited(data, f"{CORE}/time", 1.0))


def test_elimination_is_not_trusted_where_a_pivot_vanishes():
    """The first pivot is x, though the determinant is -1 everywhere."""
    problem = {
        "states": ["x", "y"],
        "dynamics": ["x*x' + y' = -y - x^2", "x' = -x + 0*y'"],
        "require": {"starts": ["-1 < x < 1", "y = 1"]},
    }
    problem["dynamics"][1] = "x' + x*y'/4 = -x - x*y/4"
    data = json.loads(roa_cli.solve(problem, effort="quick").text())
    assert data["requirements"] == {"starts": "proved"}
    with pytest.raises(NotProvedError):
        check(edited(data, f"{CORE}/elimination", 1))


def test_no_step_of_a_flowpipe_is_taken_that_cannot_be_paid_for(monkeypatch):
    """These sets circle for ever, and may each take a million steps."""
    problem = roa_cli.load_problem({"dynamics": {"x": "y", "y": "-x"}})
    frame = Frame((fmpq(0),) * 2, ((fmpq(1), fmpq(0)), (fmpq(0), fmpq(1))))
    own = integrator.ValidatedIntegrator(
        loop_of(problem.reduction.model, frame, {}, ()), frame, frame, 2
    )
    taken, follow = [], integrator.follow_share

    def counted(*given):
        taken.append((found := follow(*given))[0][:, 1].sum())
        return found

    monkeypatch.setattr(integrator, "follow_share", counted)
    sets = own.sets(np.ones((2, 16)), np.full((2, 16), 0.01))
    with pytest.raises(TooCostlyError), work.limited(1000 * own.price):
        own.follow(sets, own.options(1.0, 1 << 20))
    assert 900 < sum(taken) <= 1000 + 16
