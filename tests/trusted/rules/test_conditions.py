"""False claims for the conditions that no other test isolates. `make mutation` lists any left."""

import pytest
from editing import check, edited, stored
from flint import fmpq

from roa_cli import NotProvedError, load_problem
from roa_cli.analysis.analysis import examine
from roa_cli.trusted import checker
from roa_cli.trusted.certificate import Claim, Inclusion, Quadratic, Status, Verdict
from roa_cli.trusted.conditions.branch import Branch
from roa_cli.trusted.conditions.cells import Cell
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.conditions.local import localise
from roa_cli.trusted.conditions.spans import Origin
from roa_cli.trusted.rules.composition.quadratic import check_ellipsoid
from roa_cli.trusted.rules.pieces import squares
from roa_cli.trusted.rules.requirements import inclusion

PIECE, CORE = "certificate/pieces/0", "certificate/core"
LYAPUNOV, CONTRACTION = f"{CORE}/lyapunov", f"{CORE}/trap/contraction"
ZERO, ONE = fmpq(0), fmpq(1)
UNIT = Frame((ZERO,), ((ONE,),))


def wider(witnesses):
    squares = next(iter(next(iter(witnesses.values())).values()))[0]
    squares["monomials"] = [f"{each} 0" for each in squares["monomials"]]
    return witnesses


def with_two_states(proof):
    return stored("starts")["certificate"] | {"box": None, "starts": None}


CLAIMS = [
    (2, "ellipsoid", "lacks the core", {"problem/method": {"alpha": "0.1"}}),
    (2, "cells", "not the one that its problem gives", {"problem/method/alpha": "0.1"}),
    (2, "cells", "does not assume the core", {LYAPUNOV: None, "status": "conditional"}),
    (
        2,
        "cells",
        "nothing beyond what it assumes",
        {
            LYAPUNOV: None,
            "problem/method/assume_core": "true",
            "certificate/pieces": [],
            "status": "conditional",
        },
    ),
    (2, "cells", "alpha is not positive", {f"{CORE}/alpha": "-1"}),
    (2, "cells", "does not hold the equilibrium", {f"{CORE}/q/0": "1"}),
    (2, "cells", "margin is not positive", {f"{LYAPUNOV}/margin": "0"}),
    (2, "cells", "misses the equilibrium", {f"{LYAPUNOV}/v/0": "1"}),
    (2, "cells", "is in other variables", {f"{LYAPUNOV}/witnesses": wider}),
    (2, "cells", "box of t1 is empty", {f"{PIECE}/cells/0/terms/0/box": [["1", "-1"]]}),
    (
        2,
        "cells",
        "outside its terms",
        {f"{PIECE}/cells/0/formulas": ["-1/2 + sin(_x)", "1/2 + sin(_x)"]},
    ),
    (2, "cells", "may have no value", {"problem/definitions": {"w": "log(0.3 - x)"}}),
    (2, "contraction", "contraction: its rate is out of range", {f"{CONTRACTION}/rate": "0"}),
    (2, "contraction", "an equilibrium is not proved to lie", {f"{CONTRACTION}/rate": "1/100000"}),
    (2, "starts", "they have no box", {"certificate/starts/box/0": ["1", "-1"]}),
    (
        2,
        "starts",
        "not proved to lie in their box",
        {"problem/require/starts": ["x^2 + 4*y^2 >= 0.8"]},
    ),
    (2, "network", "in other states", {"certificate/network/rounds/0/proofs/0": with_two_states}),
    (1, "cubic", "V may not fall", {"problem/dynamics/x": "x*(x + 0.5 + d)*(x + 0.5)"}),
    (1, "cubic", "frame does not hold the equilibrium", {f"{PIECE}/frame/centre/0": "5"}),
    (3, "neural", "equilibrium of the formulas", {"problem/dynamics/x": lambda f: f + " + 0.01"}),
]


@pytest.mark.parametrize(("version", "name", "words", "changes"), CLAIMS)
def test_false_claims(version, name, words, changes):
    data = stored(name, version) | {"box": None}
    for path, change in changes.items():
        data = edited(data, path, change)
    with pytest.raises(NotProvedError, match=words):
        check(data)


def test_a_box_must_be_one():
    with pytest.raises(NotProvedError, match="it is empty"):
        check(stored("cells") | {"box": {"x": [0.1, -0.1]}})


def test_a_set_that_is_found_outside_the_region(monkeypatch):
    """Halving would run out of splits first, so here it answers at once."""
    result = check(stored("starts"))
    monkeypatch.setattr(inclusion, "lies_within", lambda *arguments: False)
    with pytest.raises(NotProvedError, match="not proved to lie in the region"):
        inclusion.check_box([(ZERO, 9 * ONE)] * 2, result.region, Inclusion(0, (), ()))
    with pytest.raises(NotProvedError, match="may not lie in the region"):
        inclusion.check_starts(
            result.problem.required["starts"], result.region, result.certificate.starts
        )


def test_settling_and_converging_do_not_mix():
    verdicts = [Verdict(Status.CERTIFIED, Claim.CONVERGES, box) for box in (None, ((ZERO, ONE),))]
    with pytest.raises(NotProvedError, match="different kinds"):
        checker.combined(verdicts)


def test_an_ellipsoid_needs_its_centre():
    system = load_problem({"dynamics": {"x": "-x"}}).system
    with pytest.raises(NotProvedError, match="too roughly"):
        check_ellipsoid(
            system, EquilibriumEnclosure((ZERO,), (ONE / 2,), {}), Quadratic(((ONE,),), ())
        )


def test_a_cores_cells_meet_at_the_equilibrium():
    analysis = examine(load_problem({"dynamics": {"x": "-x - abs(x - 1/2) + 1/2 - x"}}))
    cells = [Cell((("_x - 1/2", sign),)) for sign in (-1, 1)]
    with pytest.raises(NotProvedError, match="does not pass through the equilibrium"):
        localise(analysis.system, UNIT, cells, equilibrium=analysis.equilibrium)


def test_a_large_network_has_no_polynomials():
    statement = check(stored("neural", 3)).statement
    system = statement.problem.system
    for build in (Branch(system, UNIT).formulas, lambda: Origin(system, statement.equilibrium)):
        with pytest.raises(NotProvedError, match="not written as polynomials"):
            build()


def test_a_maps_errors_must_fit_within_its_rim(monkeypatch):
    data = edited(stored("map") | {"box": None}, f"{PIECE}/rim", "1023/1024")
    monkeypatch.setattr(squares, "ball_range", lambda error, states: (ZERO, ONE / 100))
    with pytest.raises(NotProvedError, match="too large for its rim"):
        check(data)
