"""`roa report`, as a browser shows it."""

import hashlib
import json
import os
import re
import shutil
import subprocess

import pytest
from editing import edited, stored
from truth import DATA

import roa_cli
from roa_cli.frontends.examples import shipped_problems
from roa_cli.reports.typeset import typeset

HOSTILE = "<script>document.title='taken'</script> & {{ 7*7 }}"


def in_a_browser(page, folder, *options):
    if (browser := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        "--headless",
        *quiet,
        *as_root,
        f"--user-data-dir={folder / 'profile'}",
        *options,
        page.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


def test_a_page_stands_alone_and_keeps_text_as_text(roa, tmp_path):
    changes = {"name": HOSTILE, "description": HOSTILE, "units": {"th": "<b>", "t": "s"}}
    result = roa_cli.solve(roa_cli.load_problem(shipped_problems()["crane"], overrides=changes))
    result.save(path := tmp_path / "a b.json")
    roa("report", path, DATA / "format-4" / "fault.result.json", "-o", "r.html")
    shown = in_a_browser(tmp_path / "r.html", tmp_path, "--dump-dom")
    assert (
        "<script" not in shown
        and "<b>" not in shown
        and "&lt;script&gt;" in shown
        and "{{ 7*7 }}" in shown
    )
    assert not re.search(r'(src|href)="(?!data:|#)', shown) and shown.count("<img") == 2
    assert (
        hashlib.sha256(path.read_bytes()).hexdigest() in shown and "roa verify 'a b.json'" in shown
    )
    assert shown.index("Verdict") < shown.index("<math") and "at most 0.05" in shown
    in_a_browser(tmp_path / "r.html", tmp_path, f"--print-to-pdf={tmp_path / 'r.pdf'}")
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")
    for name, (low, high) in result.peaks.items():
        least, most = result.settings["simulated"]["peaks"][name]
        spare = 0.1 * max(abs(least), abs(most))
        assert least - spare < low <= least and most <= high < most + spare


def test_no_page_is_written_for_a_proof_that_does_not_check(roa, tmp_path):
    (tmp_path / "r.json").write_text(
        json.dumps(edited(stored("horizon", 5), "problem/require/until", "3"))
    )
    roa("report", "r.json", "-o", "r.html", expect=1)
    assert not (tmp_path / "r.html").exists()


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("theta_1' = x2", '<mover accent="true"><msub><mi>θ</mi><mn>1</mn></msub>'),
        ("-x^-2*y", "<msup><mi>x</mi><mrow><mo>−</mo><mn>2</mn></mrow></msup><mo>⋅</mo>"),
        ("a < b", "<mo>&lt;</mo>"),
        ("(" * 99 + "x", "<code>"),
    ],
)
def test_formulas_are_typeset(text, part):
    assert part in typeset(text)
