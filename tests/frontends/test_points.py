import pytest
from flint import fmpq

from roa_cli import InputError
from roa_cli.frontends.point_files import parse_point, read_points


@pytest.fixture
def read(tmp_path):
    def rows(content, states=("x", "y")):
        path = tmp_path / "p.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        points = read_points(str(path), states)
        return [points.exactly(i) for i in range(len(points.rows))]

    return rows


@pytest.mark.parametrize(
    "saved",
    [
        "x,y\n0.1,-2\n",
        "y,x\n-2,0.1",
        "x;y\r\n0,1;-2\r\n",
        "sep=;\nx;y\n0,1;−2\n;\n",
        '"x","y"\n"0,1","-2"\n',
        "x\ty\n1E-1\t-2.\n".encode("utf-16"),
        "\ufeffx, y\n\n 0.1 , -2\n\n",
        "Starting states, x and y\n\nid,X,Y,note\n7,1/10,-2,é\n".encode("cp1252"),
        "# x y\n0.1   -2\n",
        "x,y,\n0.1,-2,\n",
    ],
)
def test_tables_as_people_save_them(read, saved):
    assert read(saved) == [[fmpq(1, 10), -2]]


def test_one_column_with_decimal_commas(read):
    assert read("x\n0,5\n-1,25\n", ["x"]) == [[fmpq(1, 2)], [fmpq(-5, 4)]]


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("x,y\n0,1,2,5\n", "p.csv:2: 4 values under 2 headings"),
        ("x,z\n1,2\n", "p.csv:1: no column is headed y"),
        ("1,2\n", "no column is headed x, y"),
        ("x,y,x\n1,2,3\n", "two columns are headed x"),
        ("x,y\n1,2\n3\n", "p.csv:3: y: the value is missing"),
        ("x,y\n1,nan\n", "p.csv:2: y: 'nan' is not a number"),
        ("x,y\n#N/A,2\n", "p.csv:2: x: '#N/A' is not a number"),
        ("x,y\n(0.25),2\n", "brackets may mean a negative"),
        ("x,y\n1,2024-01-02\n", "looks like a date"),
        ('x,y\n"1,234",2\n', "could be a decimal or thousands"),
        ("x;y\n1.234;0,5\n", "could be a decimal or thousands"),
    ],
)
def test_doubtful_tables_are_refused_with_their_line(read, saved, message):
    with pytest.raises(InputError) as caught:
        read(saved)
    assert message in str(caught.value)


def test_one_point():
    assert parse_point("y = 2, x=pi/6", ["x", "y"]) == ["pi/6", "2"]
    for text in ("x=1", "x=1,y=2,x=3", "x=0,5,y=1", "x=1,z=2"):
        with pytest.raises(InputError, match="--at"):
            parse_point(text, ["x", "y"])
