"""Margins, against exact ones."""

import json

import numpy as np
import pytest
from editing import check, edited, stored
from truth import DATA

import roa_cli
from roa_cli import InputError, NotProvedError
from roa_cli.batch.judging import ranking_warning
from roa_cli.batch.suite import load_suite
from roa_cli.frontends.examples import shipped_problems
from roa_cli.reports.timeline import timeline_of

# The region is |x - 2| < sqrt(a), so the starts may grow by 4, and a may fall to 1/16.
CUBIC = {
    "parameters": {"a": 1},
    "definitions": {"e": "x - 2"},
    "dynamics": {"x": "e^3 - a*e"},
    "equilibrium": {"x": 2},
    "require": {"starts": "1.9 <= x <= 2.25"},
}


@pytest.fixture(scope="module")
def of_starts():
    return roa_cli.margin(CUBIC)


def test_the_factor_on_the_starts_is_proved_below_the_truth_and_fails_above_it(of_starts):
    found = of_starts.margin
    assert 3.9 < found["proved"] < 4 <= found["fails"] < 4.05
    assert found["counterexample"]["state"]["x"] > 3 and of_starts.contains([2.975]).all()
    assert check(json.loads(of_starts.text())).margin == found


def test_a_margin_gives_the_simulated_peaks_of_the_scaled_starts(of_starts):
    """Every trajectory moves straight towards x = 2."""
    ends = [2 + of_starts.margin["proved"] * side for side in (-0.1, 0.25)]
    assert of_starts.settings["simulated"]["peaks"]["x"] == pytest.approx(ends)


@pytest.mark.parametrize(
    ("path", "value"),
    [("margin/proved", 4.5), ("margin/starts", ["1 <= x <= 3"]), ("margin/of", "a")],
)
def test_a_margin_that_is_edited_past_the_truth_is_rejected(of_starts, path, value):
    with pytest.raises(NotProvedError, match="not the one at its margin"):
        check(edited(json.loads(of_starts.text()), path, value))


def test_the_command_finds_how_far_a_parameter_may_move(roa, tmp_path):
    (tmp_path / "p.yaml").write_text(json.dumps(CUBIC))
    found = json.loads(roa("margin", "p.yaml", "--of", "a", "--to", 0.02, "--json").stdout)
    assert 0.04 < found["fails"] < 1 / 16 < found["proved"] < 0.08
    assert f"a = {found['proved']:g}" in roa("verify", "p.result.json").stdout
    assert (
        "no value of a"
        in roa("margin", "p.yaml", "--set", "a=0.01", "--of", "a", "--to", 0.001, expect=1).stderr
    )


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, ("b", 2), "not 'starts', 'clearing' or a parameter"),
        ({}, ("a",), "give the value to move towards"),
        ({"require": None}, (), "a margin is of a requirement"),
        ({"parameters": {"a": 1, "b": [1, 2]}}, ("b", 2), "one number"),
        ({}, ("clearing",), "no fault to clear"),
    ],
)
def test_a_question_that_has_no_margin_is_refused(changes, arguments, message):
    with pytest.raises(InputError, match=message):
        roa_cli.margin(CUBIC | changes, *arguments)


def test_a_sweep_ranks_designs_by_their_margins(roa, tmp_path):
    (tmp_path / "p.yaml").write_text(json.dumps(CUBIC))
    arguments = "sweep", "p.yaml", "--set", "a=1,4,0.25", "--margin", "starts", "--effort", "quick"
    rows = json.loads(roa(*arguments, "--no-simulation", "--json").stdout)["cases"]
    assert [(row["name"], row["rank"]) for row in rows] == [("a=4", 1), ("a=1", 2), ("a=0.25", 3)]
    for row, true in zip(rows, (8, 4, 2), strict=True):
        assert 0.9 * true < row["margin"]["proved"] < true <= row["margin"]["fails"] < 1.02 * true
    again = roa(*arguments, "--no-simulation")
    assert again.stderr.count("skipped") == 3 and "Margin proved  Fails at" in again.stdout
    assert (tmp_path / "roa-sweep" / "sweep.png").exists()
    assert "not 'starts'" in roa(*arguments[:4], "--margin", "b", expect=2).stderr


def test_a_sweep_warns_if_proved_volumes_rank_designs_backwards():
    def row(name, proved, simulated):
        report = {"plane": None, "reference": {"volume": simulated, "standard_error": 1}}
        return {"name": name, "volume": {"value": proved}, "errors": [report]}

    assert "low has a larger proved volume than high" in ranking_warning(
        [row("high", 10, 90), row("low", 20, 50)]
    )
    assert ranking_warning([row("high", 30, 90), row("low", 20, 50)]) is None
    assert ranking_warning([row("high", 10, 51), row("low", 20, 50)]) is None


def test_a_margin_is_drawn_against_time_within_its_proved_band(of_starts):
    timeline = timeline_of(of_starts)
    times, ranges = timeline.band
    for path in timeline.recovering:
        own = ranges[np.searchsorted(times, path.times, "right").clip(1, len(ranges)) - 1, :, 0]
        assert (own[:, 0] - 1e-3 <= path.inputs[0]).all() and (
            path.inputs[0] <= own[:, 1] + 1e-3
        ).all()
    assert np.ptp(ranges[-1]) < 0.1 and timeline.failing[0].inputs[0].max() > 4
    labels = {text.get_text() for text in of_starts.plot().legends[0].get_texts()}
    assert {"proved band", "counterexample's path", "required starts"} <= labels


def test_a_clearing_time_is_drawn_with_its_faulted_path():
    timeline = timeline_of(check(stored("margin", 4)))
    times, values = timeline.faulted[0].times, timeline.faulted[0].inputs[0]
    assert values == pytest.approx(0.25 + times) and times[-1] == pytest.approx(0.7499)


def test_a_margin_that_is_stopped_keeps_its_best_figure():
    def stop(line):
        if line.startswith("proved up to"):
            raise KeyboardInterrupt

    result = roa_cli.margin(CUBIC, progress=stop)
    assert result.settings["stopped"] == "interrupted" and 3.5 < result.margin["proved"] < 4


def test_a_suite_of_format_3_asks_for_margins():
    first, second = load_suite(str(DATA / "format-4" / "suite.yaml")).cases
    assert (first.margin, first.min_margin, second.margin) == (("clearing", None), 0.7, ("k", 3))
    assert first.problem.questions == ("starts", "settles", "within", "clears")


def test_an_attempt_ends_once_a_single_start_is_lost():
    """The friction's remainder keeps the last few percent from being proved by any cells."""
    require = {
        "starts": ["-0.2 < theta < 0.2", "-0.5 < omega < 0.5"],
        "settles": ["-0.02 < theta < 0.02"],
        "within": 1.5,
    }
    problem = roa_cli.load_problem(shipped_problems()["pendulum"], overrides={"require": require})
    result = roa_cli.margin(problem)
    assert 0.9 * result.margin["fails"] < result.margin["proved"] < result.margin["fails"]
    assert result.settings["work"] < 5  # nominal seconds, of a budget that is many times that
