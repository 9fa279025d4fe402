import subprocess

import numpy as np
import pytest
from exporting import answers, tool, trial_points
from truth import DATA

import roa_cli
from roa_cli.reports.export.source import identifier

# A region in fewer states than the user's has no volume to sample. test_format_3 runs those.
REDUCED = {f"{name}.result.json" for name in ("algebraic", "circle", "free", "implicit", "total")}
STORED = sorted(p for p in DATA.glob("format-*/*.result.json") if p.name not in REDUCED)


def assert_agrees(result, ending, folder, count):
    spread, boundary = trial_points(result, count)
    odd = np.full((4, len(result.states)), list(result.statement.equilibrium_values.values()))
    odd[:, -1] = np.nan, np.inf, -np.inf, 1e308
    points = np.vstack([spread, boundary, odd])
    found, truth = answers(result, points, ending, folder), result.contains(points)
    assert not (found & ~truth).any() and not found[-4:].any()
    assert found[:count].sum() >= 0.999 * truth[:count].sum() > count / 4


@pytest.mark.parametrize("ending", ["h", "py", "m"])
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_kind_of_region(tmp_path, path, ending):
    assert_agrees(roa_cli.load_result(path), ending, tmp_path, 320)


def test_a_high_degree_far_from_the_origin(tmp_path):
    problem = {
        "definitions": {"p": "1e3*(x - 1e6)"},
        "dynamics": {"x": "-y/1e3", "y": "p + (p^2 - 1)*y"},
        "equilibrium": {"x": 1e6},
        "method": {"degree": 24},
    }
    assert_agrees(roa_cli.solve(problem, effort="quick"), "h", tmp_path, 8000)


@pytest.mark.parametrize("ending", ["h", "py", "m"])
def test_users_text_stays_text(tmp_path, ending):
    name = '*/ %{ ??/ /* é ${x} coding: rot13 "\x27\\\nend \\'
    result = roa_cli.solve(
        {"name": name, "description": name, "dynamics": {"θ": "θ^3 - θ"}}, effort="quick"
    )
    assert answers(result, np.array([[0.5], [1.5]]), ending, tmp_path).tolist() == [True, False]
    assert "converges to" in (tmp_path / f"region.{ending}").read_text("ascii")


def test_names_become_identifiers():
    assert list(map(identifier, ["cart-pole", "2 tanks", "end", "θ", "_é"])) == [
        "cart_pole",
        "roa_2_tanks",
        "roa_end",
        "region",
        "e",
    ]


def test_the_command(roa, tmp_path):
    assert (
        "cubic_contains(x)"
        in roa("export", DATA / "format-1" / "cubic.result.json", "-o", "a.h").stdout
    )
    fast = subprocess.run(
        [tool("cc"), "-ffast-math", "-fsyntax-only", tmp_path / "a.h"], capture_output=True
    )
    assert b"without -ffast-math" in fast.stderr
    assert ".h for C" in roa("export", STORED[0], "-o", "a.c", expect=2).stderr
    roa("export", DATA / "faults" / "other-core.json", "-o", "b.h", expect=1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.h"]
