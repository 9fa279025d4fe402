import io
from xml.etree import ElementTree

import matplotlib.image
import pytest

import roa_cli
from roa_cli.reports.batch_tables import escaped
from roa_cli.reports.plot import draw
from roa_cli.reports.scene import Scene


def area(data, mask):
    return mask.sum() * (data.x[1] - data.x[0]) * (data.y[1] - data.y[0])


def test_a_slice_shows_the_true_areas(solved):
    result = solved("van-der-pol", degree=8)
    data = Scene([result]).slice((0, 1), {}, fine=False)
    assert area(data, data.simulated) == pytest.approx(2.067, rel=5e-3)
    assert area(data, data.certified[0]) == pytest.approx(result.volume, rel=5e-3)


def test_a_line_shows_the_true_interval(solved):
    data = Scene([solved("cubic")]).line()
    assert data.x[data.simulated][[0, -1]] == pytest.approx([-0.5, 0.4], abs=1e-3)


def test_a_slice_away_from_the_equilibrium():
    problem = {"dynamics": {"a": "1 - a", "b": "-b", "c": "-c"}, "equilibrium": {"a": 1}}
    result = roa_cli.solve(problem | {"constraints": "(a - 1)^2 + b^2 + c^2 < 1"}, effort="quick")
    data = Scene([result]).slice((1, 2), {0: 1.6}, fine=False)
    assert (
        area(data, data.simulated) == pytest.approx(3.1416 * 0.64, rel=0.01)
        and data.equilibrium is None
    )
    assert (
        matplotlib.image.imread(io.BytesIO(draw(Scene([result])))).shape[1] > 1200
    )  # three panels


def test_users_text_stays_text():
    name = r"$\undefined{$ <b>&"
    result = roa_cli.solve({"name": name, "dynamics": {"_x": "-_x + _x^3"}}, effort="quick")
    svg = draw(Scene([result, result]), "svg")
    assert ElementTree.fromstring(svg).tag.endswith("svg") and b"undefined{$" in svg
    assert escaped("a|b <i>*\n") == r"a\|b \<i\>\* "


def test_results_with_other_states_cannot_share_a_picture(solved):
    with pytest.raises(roa_cli.InputError, match="different states"):
        Scene([solved("cubic"), solved("van-der-pol", degree=8)])
