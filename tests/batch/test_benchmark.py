import json

import pytest
from truth import DATA

from roa_cli import InputError, Problem
from roa_cli.batch.suite import load_suite
from roa_cli.frontends.examples import shipped_suites


def test_the_papers_main_rows_meet_their_figures(roa, tmp_path):
    report = json.loads(roa("benchmark", "--jobs", 2, "--json").stdout)
    assert len(report["cases"]) == 12 and report["passed"]
    for case in report["cases"]:
        assert (case["status"], case["violations"]) == ("certified", 0)
        assert (tmp_path / "roa-benchmark" / case["picture"]).exists()
    assert (
        "| van-der-pol-16 | certified |" in (tmp_path / "roa-benchmark" / "report.md").read_text()
    )


def test_shipped_suites_are_whole():
    suites = {name: load_suite(name) for name in shipped_suites()}
    assert all(isinstance(case.problem, Problem) for each in suites.values() for case in each.cases)
    assert len(suites["paper"].select([], ["published"], False)) == 60
    assert len(suites["paper"].select(["cubic-*"], ["main"], False)) == 4
    assert len(suites["field"].cases) == 18


def test_failing_cases_do_not_stop_the_others(roa, tmp_path):
    (tmp_path / "s.yaml").write_text(
        "cases:\n"
        "  - {name: tight, problem: cubic, expect: {max_error_percent: 0.01}}\n"
        "  - {name: absent, problem: nowhere.yaml}\n"
        "  - {name: unstable, problem: {dynamics: {x: x}}}\n"
        "  - {name: assumed, problem: cubic, set: {assume_core: true}}\n"
        "  - {name: objective, problem: cubic, expect: {objective: 1.62}}\n"
        "  - {name: '../a|b', problem: cubic, expect: {max_error_percent: 5, min_volume: 0.8}}\n"
    )
    report = json.loads(roa("benchmark", "s.yaml", "-o", "out", "--json", "-j", 2, expect=1).stdout)
    assert [case["passed"] for case in report["cases"]] == [False] * 5 + [True]
    assert "s.yaml:3" in report["cases"][1]["failures"][0]
    assert (tmp_path / "out" / "a-b.png").exists() and r"../a\|b" in (
        tmp_path / "out" / "report.md"
    ).read_text()


def test_format_1_suite_opens_whole():
    suite = load_suite(str(DATA / "format-1" / "suite.yaml"))
    first, second = suite.cases
    assert suite.select([], [], False) == [first]
    assert (first.problem.method.degree, first.effort, first.objective, first.min_volume) == (
        6,
        "quick",
        1.5,
        0.5,
    )
    assert [(p.name, p.published_percent, p.threshold_percent) for p in first.planes] == [
        ("x,y", 10, 50),
        ("all", None, 50),
    ]
    assert (first.status, first.published_seconds, second.problem.method.degree) == (
        "conditional",
        2,
        None,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cases: []", "at least one case"),
        ("format: 5\ncases: []", "Upgrade roa"),
        ("cases:\n- problem: cubic\n  expect: {max_eror_percent: 1}", "s.yaml:3"),
        ("cases:\n- problem: cubic\n  expect: {max_error_percent: [0,5]}", "decimals with a point"),
    ],
)
def test_bad_suites(tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text, encoding="utf-16")
    with pytest.raises(InputError, match=message):
        load_suite(str(tmp_path / "s.yaml"))


def test_solvers_side_by_side(roa):
    report = json.loads(
        roa("benchmark", "--case", "cubic-8", "--solvers", "structured,cvxopt", "--json").stdout
    )
    ours, theirs = report["timings"]
    assert (
        theirs["ratio"] == theirs["solve_seconds"] / ours["solve_seconds"]
        and ours["peak_bytes"] > 1e7
    )
    assert theirs["objective"] == pytest.approx(ours["objective"], rel=1e-3)
