"""The product as a newcomer meets it: the wheel, and the examples in the docs."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import click
import pytest
from truth import ROOT

from roa_cli import load_problem
from roa_cli.cli.main import roa as commands
from roa_cli.frontends.examples import shipped_problems
from roa_cli.runtime import progress


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_wheel_holds_its_examples_and_suites(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    roa = f"'{sys.executable}' -m roa_cli"
    script = (
        f"{roa} example cubic | {roa} solve - && {roa} benchmark --list && {roa} example --schema"
    )
    script += f" && '{sys.executable}' -c 'import roa_cli.frontends.examples as e; print(e.FOLDER)'"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output(script, shell=True, cwd=tmp_path, env=environment, text=True)
    assert (
        "cubic: certified" in printed
        and "van-der-pol-16" in printed
        and str(tmp_path / "site") in printed
    )


def test_the_tutorial_runs(tmp_path):
    assert blocks("docs/tutorial.md", "yaml")[0] in shipped_problems()["pendulum"].read_text()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = "".join(blocks("docs/tutorial.md", "sh"))
    printed = subprocess.check_output(
        ["bash", "-ec", script], cwd=tmp_path, env=environment, text=True
    )
    assert "true\nfalse\n" in printed and (tmp_path / "pendulum.png").exists()


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/python.md", "python")[0], {})
    assert "[ True False]" in capsys.readouterr().out and (tmp_path / "pendulum.png").exists()


def test_the_example_of_a_function_runs(capsys):
    exec(blocks("docs/python.md", "python")[1], {})
    assert 1 < float(capsys.readouterr().out) < 2


def test_long_work_reports_even_if_it_is_redirected(monkeypatch, capsys):
    clock = iter([0, 10, 31, 40, 65])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with progress.progress() as show:
        for line in "abcd":
            show(line)
    assert re.findall(r"after (.*)", capsys.readouterr().err) == ["31 s: b", "65 s: d"]


@pytest.mark.parametrize("page", ["README.md", "docs/problem-file.md"])
def test_the_problems_in_the_docs_load(tmp_path, page):
    (tmp_path / "p.yaml").write_text(blocks(page, "yaml")[0])
    assert len(load_problem(tmp_path / "p.yaml").states) == 2


def test_every_option_is_documented():
    page = (ROOT / "docs" / "commands.md").read_text()
    for name, command in commands.commands.items():
        flags = [
            max(each.opts, key=len) for each in command.params if isinstance(each, click.Option)
        ]
        assert f"roa {name}" in page and not [flag for flag in flags if flag not in page]


def test_the_gallerys_files_load_and_have_pictures():
    paths = [ROOT / command.split()[2] for command in blocks("docs/gallery.md", "sh")]
    assert len(paths) == 8
    for path in paths:
        assert load_problem(path).name == path.stem
        assert (ROOT / "docs" / "gallery" / f"{path.stem}.png").exists()
