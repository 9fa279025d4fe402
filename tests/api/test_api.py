import numpy as np
import pytest
import sympy
from flint import fmpq
from matplotlib.figure import Figure
from truth import DATA

import roa_cli


def test_the_public_names_stay():
    names = {"load_problem", "solve", "load_result", "Problem", "Result", "RoaError"}
    names |= {"InputError", "NotProvedError", "SolverError", "ResourceError"}
    assert set(roa_cli.__all__) >= names and all(getattr(roa_cli, name) for name in roa_cli.__all__)


def test_a_result_survives_its_file(solved, tmp_path):
    result = solved("van-der-pol", degree=8)
    result.save(tmp_path / "deep" / "r.json")
    again = roa_cli.load_result(tmp_path / "deep" / "r.json")
    assert (again.certificate, again.head()) == (result.certificate, result.head())
    assert (again.states, again.equilibrium) == (("x", "y"), {"x": 0, "y": 0})


def test_contains_follows_the_shape_of_its_input(solved):
    planar, line = solved("van-der-pol", degree=8), solved("cubic")
    assert (
        planar.contains([0, 0])
        and not planar.contains([np.nan, 0])
        and not planar.contains([1e308, 0])
    )
    assert planar.contains(np.zeros((3, 4, 2))).shape == (3, 4)
    assert planar.contains(np.zeros((0, 2))).shape == (0,)
    assert (
        line.contains([0, 0.45]).tolist() == line.contains([[0], [0.45]]).tolist() == [True, False]
    )
    with pytest.raises(roa_cli.InputError, match="last axis"):
        planar.contains([[1, 2, 3]])


def test_the_edge_is_decided_exactly(solved):
    region, inner, outer = solved("cubic").region, fmpq(0), fmpq(-1, 2)
    for _ in range(90):  # far past what a float can tell apart
        middle = (inner + outer) / 2
        inner, outer = (
            (middle, outer) if region.pieces[0].holds_exactly([middle]) else (inner, middle)
        )
    assert float(inner) == float(outer)
    found = region.contains(np.full((2, 1), float(inner)), lambda row: [(inner, outer)[row]])
    assert found.tolist() == [True, False]


def test_u_is_in_the_users_coordinates():
    result = roa_cli.load_result(DATA / "format-1" / "conditional.result.json")
    u = sympy.lambdify(sympy.symbols(result.states), result.u())
    x, y = np.random.default_rng(0).uniform([0.4, 0.2], [1.6, 0.8], (500, 2)).T
    away = (x - 1) ** 2 + (y - 0.5) ** 2 > 0.01
    assert np.array_equal((u(x, y) < result.level())[away], result.contains(np.c_[x, y])[away])
    with pytest.raises(roa_cli.InputError, match="no piece 3"):
        result.u(3)


def test_a_result_in_a_notebook(capsys):
    lines = []
    problem = {"name": "<b>$a$", "dynamics": {"x": "x^3 - x", "y": "-y"}, "constraints": "y^2 < 1"}
    result = roa_cli.solve(problem, effort="quick", progress=lines.append)
    assert "proving the core" in lines and not capsys.readouterr().err
    assert "&lt;b&gt;" in result._repr_html_() and "converges to" in result._repr_html_()
    figure = result.plot(["y", "x"])
    assert isinstance(figure, Figure) and figure.axes[0].get_xlabel() == "y"
    assert result.volume_error(samples=2048)["reference"]["volume"] == pytest.approx(4, rel=0.03)
    roa_cli.solve({"dynamics": {"x": "-x"}}, effort="quick", progress=True)
    assert "proving the core" in capsys.readouterr().err


def test_bad_arguments_are_input_errors():
    for options in ({"effort": "huge"}, {"solver": "none"}, {"time_limit": 0}):
        with pytest.raises(roa_cli.InputError, match=next(iter(options))):
            roa_cli.solve({"dynamics": {"x": "-x"}}, **options)
