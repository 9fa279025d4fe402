"""Inputs of which release 4 said something false, or which it wrongly refused."""

import json
import time

import numpy as np
import pytest
import yaml
from editing import check, edited
from truth import DATA, ROOT

import roa_cli
from roa_cli import InputError, NotProvedError, SolverError
from roa_cli.analysis.analysis import examine
from roa_cli.reports import summary
from roa_cli.simulation.cross_check import require_no_failure
from roa_cli.trusted.format.result_file import parsed, read

FOLDER = DATA / "release-4"
ANSWERS = ROOT / "problems" / "answers"
CUBIC = {"dynamics": {"x": "x^3 - x"}, "require": {"starts": ["-0.5 < x < 0.5"]}}


def solved(name, **overrides):
    problem = roa_cli.load_problem(FOLDER / f"{name}.yaml", overrides=overrides)
    return roa_cli.solve(problem, effort="quick")


@pytest.mark.parametrize("path", sorted((FOLDER / "false").iterdir()), ids=lambda path: path.name)
def test_a_stored_false_claim_fails(path):
    with pytest.raises(NotProvedError, match="does not check"):
        roa_cli.load_result(path)


@pytest.mark.parametrize("path", sorted((FOLDER / "true").iterdir()), ids=lambda path: path.name)
def test_a_stored_true_claim_passes_and_is_saved_as_it_was(path):
    assert json.loads(roa_cli.load_result(path).text()) == json.loads(path.read_text())


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("margin-output-not-scaled", 0.2 / (2 - np.exp(0.1)) ** 20),
        ("margin-stepped-not-scaled", 1.6),
    ],
)
def test_every_name_in_the_starts_is_scaled(name, truth):
    found = roa_cli.margin(FOLDER / f"{name}.yaml", effort="quick").margin
    assert 0.75 * truth < found["proved"] < truth < found["fails"] < 1.01 * truth and found["up_to"]
    assert "outside 'settles'" in found["counterexample"]["outcome"]


def test_up_to_is_said_only_where_smaller_factors_are_proved(roa, tmp_path):
    done = roa(
        "margin", FOLDER / "margin-up-to-not-monotone.yaml", "--effort", "quick", "-o", "r.json"
    )
    assert "up to" not in done.stdout and "nothing is claimed" in done.stdout
    with pytest.raises(NotProvedError, match="every smaller value"):
        check(edited(json.loads((tmp_path / "r.json").read_text()), "margin/up_to", True))


@pytest.mark.parametrize(
    ("starts", "holds"),
    [
        (["abs(x) < 1", "y = 0"], True),
        (["(x - 0.5)^2 + x*y + y^2 < 1"], True),
        (["x^4 + y^4 < 1"], True),
        (["abs(x) < 1", "y = 0.1"], False),
        (["(x - 2)^2 + y^2 < 1"], False),
        (["x^2 + y^2 < 4", "(x - 1)^2 + y^2 > 0.01"], False),
        (["x^2 + y^2 < 400", "cos(x) > 0"], False),
    ],
)
def test_which_sets_hold_their_smaller_copies(starts, holds):
    require = {"starts": starts, "scaled": {"by": 2}}
    problem = roa_cli.load_problem({"dynamics": {"x": "-x", "y": "-y"}, "require": require})
    assert problem.scaling.holds_smaller_sets(2) == holds


def test_a_margin_s_summary_states_the_whole_claim(roa):
    done = roa("margin", FOLDER / "margin-hides-conditional.yaml", "--effort", "quick")
    assert done.stdout.splitlines()[0].endswith("conditional") and "it is assumed" in done.stdout


def test_a_margin_fails_where_its_fault_is_no_longer_cleared():
    problem = roa_cli.load_problem(
        ANSWERS / "machine-fault.yaml", overrides={"require.clears": 0.2}
    )
    found = roa_cli.margin(problem, "Pm", 1.3, effort="quick").margin
    assert 0.8 < found["proved"] < found["fails"] < 0.9 and "duration" in found["counterexample"]


def test_a_sweep_fails_a_design_that_misses_its_own_requirement(roa, tmp_path):
    problem = {"parameters": {"a": 1}, "dynamics": {"x": "x^3 - a*x"}, "require": CUBIC["require"]}
    (tmp_path / "p.yaml").write_text(json.dumps(problem))
    arguments = "--set", "a=1,0.1", "--margin", "starts", "--effort", "quick", "--no-simulation"
    rows = json.loads(roa("sweep", "p.yaml", *arguments, "--json", expect=1).stdout)["cases"]
    assert [row["passed"] for row in rows] == [True, False]
    assert "own requirement is at 1, and fails" in rows[1]["failures"][0]


def test_a_margin_of_a_parameter_that_nothing_reads_is_refused():
    with pytest.raises(InputError, match="changes with k"):
        roa_cli.margin(CUBIC | {"parameters": {"k": 1}, "definitions": {"e": "k*x"}}, "k", 2)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("fault-before-total", "changes a conserved total"),
        ("fault-before-other-branch", "another root"),
        ("starts-off-the-total", "no state with a + b = 2"),
        ("fault-message", "fault.during: with these values"),
        ("fault-before-message", "fault.before: with these values"),
        ("long-period", "controller.period: 1e+09 is"),
    ],
)
def test_it_is_refused_with_its_cause(roa, name, message):
    assert message in roa("check", FOLDER / f"{name}.yaml", expect=2).stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": ["x >= 0"], "dynamics": {"x": "-x + F*x"}}, "on the boundary"),
        ({"dynamics": {f"x{k}": f"F - x{k}" for k in range(70)}}, "can be proved in up to"),
        ({"fault": {"before": {"F": 2}, "during": {"F": 1}}}, "no equilibrium was proved"),
    ],
)
def test_a_fault_that_cannot_be_followed_is_refused(roa, tmp_path, changes, message):
    problem = {
        "parameters": {"F": 0},
        "dynamics": {"x": "F - tanh(x)"},
        "fault": {"during": {"F": 1}},
    }
    (tmp_path / "p.yaml").write_text(json.dumps(problem | changes))
    assert message in roa("check", "p.yaml", expect=2).stderr


@pytest.mark.parametrize(
    ("name", "words"),
    [("fault-before-other-equilibrium", "at x = -1"), ("fault-jumps-to-other-root", "'V < 1.5'")],
)
def test_a_fault_starts_where_the_system_rests_and_keeps_its_root(name, words):
    result = solved(name)
    assert result.requirements == {"clears": "refuted"}
    assert words in result.counterexamples["clears"]["outcome"]
    assert summary.as_text(result).splitlines()[0] == f"{name}: clears refuted"


def test_a_typed_point_that_leads_to_the_same_equilibrium_is_no_other_start():
    problem = {"parameters": {"near": 1, "F": 0}, "dynamics": {"x": "x - x^3 + F"}}
    problem |= {"equilibrium": {"x": "near"}, "require": {"clears": 1}}
    problem["fault"] = {"before": {"near": 1.01}, "during": {"F": 0.1}}
    data = json.loads(roa_cli.solve(problem, effort="quick").text())
    assert check(edited(data, "certificate/clearing/start", [])).requirements == {
        "clears": "proved"
    }


def test_a_state_that_goes_far_and_returns_does_not_run_away():
    from roa_cli.simulation.requirements import simulate_requirements

    analysis = examine(roa_cli.load_problem(FOLDER / "refuted-fault-runs-away.yaml"))
    assert not simulate_requirements(analysis).counterexamples


def test_an_algebraic_state_is_judged_with_its_own_constant():
    for band in (0.3, 0.05):
        result = solved("refuted-settles-algebraic", **{"require.settles": f"-{band} < e < {band}"})
        assert result.requirements["settles"] != "refuted"
    assert solved("refuted-starts-algebraic").requirements == {"starts": "proved"}


def test_no_note_claims_what_was_not_found():
    result = solved("sampled-settles-scaled-note")
    assert (
        result.requirements == {"settles": "refuted"} and not result.settings["scales"]["settles"]
    )
    lost = solved("note-on-lost-starts")
    assert "every required start" not in " ".join(summary.notes(lost))
    assert lost.counterexamples["starts"]["constraint"] == "-0.8 < theta < 0.8"


def test_the_volume_holds_proved_starts_that_lie_apart_from_the_core(monkeypatch):
    monkeypatch.setenv("ROA_WITHOUT", "leap,stage,sublevel")
    rates = {name: f"-{name} + sin({name})^2/20" for name in "xyz"}
    starts = [f"20 < {name} < 22" for name in "xyz"]
    result = roa_cli.solve({"dynamics": rates, "require": {"starts": starts}})
    assert result.requirements == {"starts": "proved"} and result.volume > 7.9


def test_a_kept_algebraic_unknown_is_in_no_box_and_no_volume():
    problem = {"dynamics": ["x' = -y", "0 = y + sin(y)/2 - x"], "equilibrium": {"y": 0}}
    result = roa_cli.solve(problem | {"constraints": ["-1 < x < 1", "-5 < y < 5"]}, effort="quick")
    assert result.box is None and result.head()["volume"]["states"] == ["x"]
    assert 1.8 < result.volume < 2.01
    assert result.volume_error(samples=1024)["reference"]["volume"] == pytest.approx(2, rel=0.02)


def test_a_long_table_in_a_sampled_controller_is_proved():
    assert solved("held-table").requirements == {"starts": "proved"}


def test_a_fair_guess_past_a_limiter_finds_the_equilibrium():
    analysis = examine(roa_cli.load_problem(FOLDER / "rough-guess.yaml"))
    assert float(analysis.equilibrium.point[0]) == pytest.approx(1.3, abs=0.1)
    assert analysis.linearisation.is_stable


def test_a_free_shift_is_found_through_products_of_sines_and_cosines():
    coupling = "(sin(a)*cos(b) - cos(a)*sin(b))"
    rates = {"a": f"-{coupling}", "b": coupling}
    assert len(roa_cli.load_problem({"dynamics": rates}).reduction.shifts) == 1
    tied = rates | {"b": f"2*{coupling} - sin(a)*cos(b)"}
    assert not roa_cli.load_problem({"dynamics": tied}).reduction.shifts


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ('<?xml version="1.0"?>\n<!-- a: b -->\n<sbml level="3">\n</sbml>', "an SBML model"),
        ('<mujoco model="arm">\n  <worldbody/>\n</mujoco>', "a MuJoCo model"),
        (
            "0, 100.00, 33, 0, 1, 60.00 / PSS(R)E 33\n\n\n1,'A', 20.0\n0 / END OF BUS DATA",
            "a PSS/E case",
        ),
        ("  1 'GENROU' 1  8.0  0.03  0.4\n  6.5  0.0 /\n", "a PSS/E case"),
    ],
)
def test_another_tool_s_model_is_named(tmp_path, text, kind):
    (tmp_path / "model.txt").write_text(text)
    with pytest.raises(InputError, match=kind):
        roa_cli.load_problem(tmp_path / "model.txt")


def test_a_better_result_under_the_default_name_is_kept(roa, tmp_path):
    (tmp_path / "p.yaml").write_text(json.dumps(CUBIC))
    roa("solve", "p.yaml", "--set", "require=")
    whole = (tmp_path / "p.result.json").read_text()
    assert (
        "kept as p.kept-1.result.json"
        in roa("solve", "p.yaml", "--degree", 2, "--set", "method.radius_squared=0.5").stderr
    )
    assert (tmp_path / "p.kept-1.result.json").read_text() == whole
    roa("margin", "p.yaml", "--effort", "quick")
    assert "held a margin" in roa("solve", "p.yaml", "--jobs", 1).stderr
    assert "kept" not in roa("solve", "p.yaml", "--set", "dynamics.x=2*x^3 - x").stderr


def test_a_margin_ends_at_its_time_limit_while_it_simulates(monkeypatch):
    def endless(*arguments, **options):
        while True:
            time.sleep(0.01)

    monkeypatch.setattr("roa_cli.simulation.simulator.Simulator.run", endless)
    with pytest.raises(roa_cli.ResourceError, match="time limit"):
        roa_cli.margin(CUBIC, time_limit=0.2)


@pytest.mark.parametrize(
    ("path", "text", "outcome"),
    [
        ("require/scaled/by", "9", "broke a constraint"),
        ("require/within", "0.5", "after its deadline"),
        ("require/clears", "3", "during the fault"),
        ("fault/before/c", "1.1", "after the fault was cleared"),
    ],
)
def test_the_last_look_sees_each_kind_of_false_claim(path, text, outcome):
    problem = yaml.safe_load("""
        parameters: {F: 0, c: 0}
        dynamics: {x: (x - c)^3 - (x - c) + F}
        equilibrium: {x: c}
        constraints: [-1.8 < x < 1.8]
        fault: {before: {c: 0.1}, during: {F: 1}}
        require:
          {starts: [-0.25 < x < 0.25], scaled: {by: 2}, settles: [-0.1 < x < 0.1], within: 3,
           clears: 0.2}
    """)
    result = roa_cli.solve(problem, effort="quick")
    assert set(result.requirements.values()) == {"proved"}
    changed = edited(json.loads(result.text()), f"problem/{path}", text)
    statement = read(parsed(json.dumps(changed), "r"))
    with pytest.raises(SolverError, match=outcome):
        require_no_failure(statement)
