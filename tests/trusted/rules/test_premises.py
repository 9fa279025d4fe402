"""Each premise of a rule rejects a stored result that has been edited to break it."""

import json
from dataclasses import replace

import pytest
from editing import check, edited, plus, stored
from flint import fmpq

import roa_cli
from roa_cli import NotProvedError
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import ring
from roa_cli.trusted.certificate import Claim, Status, Verdict
from roa_cli.trusted.checker import check_core
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.taped import Taped, require_few_variables
from roa_cli.trusted.rules import cores
from roa_cli.trusted.rules.dropped import with_dropped
from roa_cli.trusted.rules.requirements import cleared_faults, followed_starts
from roa_cli.trusted.taylor import layouts, tape

CORE, COVER, CLEARING = "certificate/core", "certificate/covers/0", "certificate/clearing"
RETURNING, BASIN, DEADLINE = f"{CORE}/returning", f"{CORE}/basin", "certificate/deadline"
PIECE, SAMPLED = "certificate/pieces/0", "not one for a sampled loop"
A_CONTROLLER = {"period": "0.01", "outputs": {"u": "0"}}


def twice(items):
    return [*items, *items]


def of(name, version, *path):
    found = stored(name, version)
    for key in path:
        found = found[key]
    return found


def in_format_5(span):
    clearing = of("fault", 5, "certificate", "clearing") | {"span": span, "moving": False}
    return {"format": 5, CLEARING: clearing}


MOVED = {
    "problem/uncertain_parameters": {"p": ["-1", "1"]},
    f"{BASIN}/moving": True,
    f"{BASIN}/points": twice,
    "certificate/pieces": [],
}

ON_A_BOUNDARY = {"problem/constraints": ["x >= 0"], "certificate/pieces": [], "box": None}
A_LONG_FAULT = {
    "problem/parameters": {"g": "0"},
    "problem/next/x": plus("g"),
    "problem/fault": {"during": {"g": "1"}},
    "problem/require": {"clears": "20000"},
    "requirements": {"clears": "proved"},
    CLEARING: of("fault", 4, "certificate", "clearing") | {"start": [], "span": "20000"},
}
ON_ANOTHER_ROOT = {
    "format": 4,
    "certificate/pieces": [],
    "box": None,
    "problem/parameters": {"side": "1", "g": "1"},
    "problem/dynamics": {"c": "g*s^2", "s": "-g*s*c"},
    "problem/equilibrium/c": "side",
    "problem/fault": {"before": {"side": "-1"}, "during": {"g": "2"}},
    "problem/require": {"clears": "0.1"},
    "requirements": {"clears": "proved"},
    CLEARING: of("fault", 4, "certificate", "clearing"),
}
_STILL = edited(of("basin", 4, "certificate", "core"), "basin/moving", False)
A_DEADLINE = {
    "problem/require/settles": ["-0.5 < x < 0.5"],
    "problem/require/within": "9",
    "requirements": dict.fromkeys(["starts", "settles", "within"], "proved"),
    DEADLINE: {
        "cases": [{"core": _STILL, "pieces": []}],
        "journeys": [{"metric": _STILL["basin"]["frame"], "pace": "1", "steps": 25, "tree": "."}],
    },
}

# By the format and the name of a stored result: the words of the rejection, and the edits.
BROKEN = {
    (1, "cubic"): [
        ("its rim is not within its frame", {f"{PIECE}/rim": "3/2"}),
        ("delta is not positive", {f"{PIECE}/delta": "-1"}),
    ],
    (4, "fault"): [
        ("its decay rate is not positive", {f"{CLEARING}/journeys/0/pace": "-1"}),
        ("it lacks the equilibrium before it", {f"{CLEARING}/start": []}),
        ("lies on the boundary of a constraint", ON_A_BOUNDARY),
        ("lies on the boundary of a constraint", ON_A_BOUNDARY | in_format_5("7/10")),
    ],
    (4, "deadline"): [
        ("it needs a proof for each case", {f"{DEADLINE}/journeys": twice}),
        ("its core is only assumed", {f"{DEADLINE}/cases/0/core/basin": None}),
        ("its rate is out of range", {f"{DEADLINE}/cases/0/core/basin/rate": "-1"}),
        ("its divisions are no power of two", {f"{DEADLINE}/cases/0/core/basin/divisions": 3}),
        (
            "it is not proved to reach a proved set",
            {
                "problem/require/starts": "x = 1",
                "certificate/starts/box": [["1", "1"]],
                "problem/require/within": "1",
            },
        ),
        (SAMPLED, {"problem/controller": A_CONTROLLER, "problem/dynamics/x": plus("u")}),
        (
            "not the one at its margin",
            {"margin": {"of": "starts", "proved": 2.0, "starts": ["-1 <= x <= 1"]}},
        ),
    ],
    (2, "ellipsoid"): [(SAMPLED, {"format": 4, "problem/controller": A_CONTROLLER})],
    (5, "noise"): [(SAMPLED, {"certificate/pieces": of("fault", 4, "certificate", "pieces")})],
    (4, "basin"): [
        ("may not hold a moving equilibrium", {"problem/constraints": ["x >= 0"]}),
        ("its equilibrium moves", A_DEADLINE),
    ],
    (4, "stepped"): [
        ("its fault lasts too many steps", A_LONG_FAULT),
        ("its fault lasts too many steps", A_LONG_FAULT | in_format_5("20000")),
    ],
    (3, "circle"): [
        ("it is not known to start where it should", ON_ANOTHER_ROOT),
    ],
    (5, "circle"): [
        ("it is not known to start where it should", ON_ANOTHER_ROOT | in_format_5("7/10")),
    ],
    (4, "paving"): [("its decay rate is not positive", {f"{PIECE}/pace": "-1"})],
    (4, "sampled"): [
        (
            "its controller meets a pole or a jump",
            {"problem/controller/outputs/u": plus("0.001*x^2/(x - 0.1)")},
        ),
        (r"it is not proved to keep the constraints\.", {"problem/constraints": ["-3 < x < 0.1"]}),
        (
            r"its plant meets a pole or a jump\.",
            {"problem/dynamics/x": plus("0.001*x^2/(x - 0.1)")},
        ),
        ("between samples", {"problem/constraints": ["-3 < x < 0.67"]}),
        ("too far from the equilibria", {"problem/dynamics/x": plus("0.2*p"), **MOVED}),
        (
            "its controller reads a perturbation",
            {
                "problem/perturbations": {"d": ["-0.01", "0.01"]},
                "problem/controller/outputs/u": plus("d*x"),
            },
        ),
    ],
    (5, "constants"): [
        ("it needs a set for each of its cells", {f"{RETURNING}/tree": "a.."}),
        (
            "it leaves a cell out",
            {
                f"{RETURNING}/tree": "aa..?",
                f"{RETURNING}/sets": lambda text: " ".join(text.split()[:6]),
            },
        ),
        ("its time has too many digits", {f"{RETURNING}/time": 1.6251}),
        (
            "its cells may cut only uncertain parameters",
            {"problem/uncertain_parameters": None, "problem/perturbations": {"p": ["0.25", "1.5"]}},
        ),
        ("its cells leave out some of the starts", {f"{COVER}/frame/axes": [["3"]], "peaks": None}),
        ("it needs a proof for each case", {"certificate/covers": twice}),
        ("it leads to no piece of its case", {f"{COVER}/leads_to": [0]}),
        ("it follows starts, and none are required", {"problem/require": None, "requirements": {}}),
        (
            "no state meets them",
            {"problem/require/starts": lambda old: [*old, "x^2 < 1", "x^3 > 2"]},
        ),
    ],
    (5, "fault"): [
        (
            "it lacks the equilibrium before it",
            {f"{CLEARING}/start": [], "problem/fault/before": {"g": "2"}},
        ),
        (
            "one point for each value of the constants",
            {
                "problem/parameters/k": "0",
                "problem/fault/before": {"k": "30"},
                "problem/dynamics/x": plus("k*p"),
            },
        ),
        (
            "the system does not rest before it",
            {
                "problem/parameters/k": "0",
                "problem/perturbations": {"d": ["-1", "1"]},
                "problem/fault/before": {"k": "1"},
                "problem/dynamics/x": plus("k*d"),
            },
        ),
    ],
    (5, "sampled-fault"): [
        (
            "its fault lasts too many periods",
            {"problem/require/clears": "9000", f"{CLEARING}/span": "9000"},
        ),
    ],
    (5, "horizon"): [
        (
            "not those for a claim in time",
            {
                "certificate/cases": None,
                CORE: of("periodic", 5, "certificate", "core"),
                "certificate/pieces": [],
            },
        ),
        ("its deadline: it has no proof", {"requirements/starts": "open", "peaks": None}),
    ],
    (5, "periodic"): [("it leaves a cell out", {f"{PIECE}/round": True, "box": None})],
    (5, "scaled"): [
        (
            "what they arrive in is not proved to keep to 'settles'",
            {"problem/require/settles": ["-0.05 < x < 0.05"], "problem/require/within": "9"},
        ),
        ("not every requirement is proved", {"requirements/settles": "open"}),
        (
            "for every smaller value",
            {"problem/require/starts": ["0.5 < u < 1"], "margin/starts": ["0.5 < u < 1"]},
        ),
    ],
    (5, "slabs"): [
        ("a slab needs a weight for each axis", {f"{COVER}/slabs": ["0.25 0.25"]}),
        ("not proved to approach each other", {"problem/dynamics/z": plus("1e-6*sin(1e7*z)")}),
        ("its required starts have no box", {"certificate/starts/box": lambda box: box[:2]}),
    ],
}


@pytest.mark.parametrize(
    ("source", "words", "edits"), [(key, *case) for key, cases in BROKEN.items() for case in cases]
)
def test_a_broken_premise_is_named(source, words, edits):
    data = stored(source[1], source[0])
    for path, change in edits.items():
        data = edited(data, path, change)
    with pytest.raises(NotProvedError, match=words):
        check(data)


def test_a_dropped_state_gets_no_range_that_is_not_proved():
    problem = {
        "dynamics": {"a": "b - a + d", "b": "a - b - d"},
        "perturbations": {"d": [-0.1, 0.1]},
        "constraints": ["-1 < a < 1"],
    }
    data = json.loads(roa_cli.solve(problem, effort="quick").text())
    (dropped,) = {"a", "b"} - data["settles"].keys()
    with pytest.raises(NotProvedError, match="its 'settles' is not proved"):
        check(edited(data, f"settles/{dropped}", [-1e-6, 1e-6]))


def test_a_dropped_state_with_a_pole_where_it_settles_has_no_range():
    problem = roa_cli.load_problem(
        {
            "dynamics": ["x' = -x", "(1 + x)*y = p"],
            "uncertain_parameters": {"p": [-1, 1]},
            "equilibrium": {"y": 0},
        }
    )
    equilibrium = check(stored("noise", 5)).statement.equilibrium  # which is the origin
    verdict = Verdict(Status.CERTIFIED, Claim.CONVERGES, ((fmpq(-2), fmpq(2)),))
    with pytest.raises(NotProvedError, match="no range is proved for y"):
        with_dropped(problem, equilibrium, verdict)


def test_a_sampled_loops_core_cannot_be_assumed_or_taped_as_a_map():
    statement = check(stored("noise", 5)).statement
    core = replace(statement.certificate.cases[0].core, proof=None)
    with pytest.raises(NotProvedError, match=SAMPLED):
        check_core(statement.system, statement.equilibrium, core)
    with pytest.raises(NotProvedError, match="no formula gives a sampled loop's map"):
        Taped(statement.system, Frame((fmpq(0),), ((fmpq(1),),)))


def test_a_rule_of_the_archive_serves_only_once_an_old_result_has_loaded_it(monkeypatch):
    monkeypatch.setattr(cores, "ARCHIVED", {})
    with pytest.raises(NotProvedError, match="one of an earlier format"):
        cores.archived("sampled basin")


def test_a_controller_that_reads_noise_before_the_fault_has_no_state_of_rest():
    data, output = stored("sampled-fault", 5), "problem/controller/outputs/u"
    statement = check(data).statement
    data = edited(data, "problem/perturbations", {"d": ["-1", "1"]})
    data = edited(data, "problem/fault/before", {"F": "0.01"})
    problem = roa_cli.load_problem(edited(data, output, plus("F*d*x"))["problem"])
    proof = replace(statement.certificate.clearing, start=statement.certificate.equilibrium)
    with pytest.raises(NotProvedError, match="its controller reads a perturbation before it"):
        cleared_faults.rest_of(replace(statement, problem=problem), proof, [fmpq(1)] * 3)


def test_a_deadline_of_0_does_not_trust_a_controllers_state_before_its_first_step():
    problem = roa_cli.load_problem(
        {
            "dynamics": {"x": "u"},
            "controller": {"period": 0.1, "outputs": {"u": "-x"}, "next": {"m": "x"}},
            "require": {"starts": ["-1 < x < 1", "m = 0"], "settles": ["-2 < m < 2"], "within": 0},
        }
    )
    with pytest.raises(NotProvedError, match="its deadline is 0"):
        followed_starts._deadline(problem.reduction.model, problem.times["within"])


def tape_of(formula):
    system = roa_cli.load_problem({"dynamics": {"x": formula}}).system
    recorder = tape.Recorder(system.model.inputs)
    return recorder.tape(recorder.formulas(system.model.dynamics, recorder.inputs))


def test_the_kernel_refuses_what_its_bounds_on_rounding_do_not_cover(monkeypatch):
    with pytest.raises(NotProvedError, match="a coefficient is too large for floats"):
        layouts.polynomials([ring(1).gens()[0] * 2**850], 1, 1)
    with pytest.raises(NotProvedError, match="too many variables"):
        require_few_variables(2, 15, [])
    with pytest.raises(NotProvedError, match="its knots are too close"):
        tape_of(f"interp(x, {[*range(40), 39 + 1e-13]}, {[-(k**2) for k in range(41)]})")
    with pytest.raises(NotProvedError, match="a floor has no Taylor model"):
        (recorder := tape.Recorder(1))._function(functions.FLOOR, recorder.inputs[0])
    assert len(tape_of("-x - sin(x)").outputs) == 1
    monkeypatch.setattr(tape, "_MOST_LINKS", 1)
    with pytest.raises(NotProvedError, match="too long for Taylor models"):
        tape_of("-x - sin(x)")
