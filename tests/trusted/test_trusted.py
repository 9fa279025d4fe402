"""What is trusted. The layers themselves are held by import-linter, in pyproject.toml."""

import subprocess
import sys
from collections import Counter

import pytest
from truth import DATA, ROOT

PACKAGE = ROOT / "roa_cli"
LOADED = """
import sys, roa_cli
roa_cli.load_result(sys.argv[1])
print(any("archive" in name for name in sys.modules if name.startswith("roa_cli")))
"""


def test_the_docs_list_all_of_it():
    text = (ROOT / "docs" / "architecture.md").read_text()
    folders = [each.parent.name for each in PACKAGE.glob("trusted/*/__init__.py")]
    folders += [each.parent.name for each in PACKAGE.glob("*/__init__.py")]
    assert len(folders) > 15 and not [name for name in folders if f" {name}/" not in text]


@pytest.mark.parametrize(("version", "needs_it"), [(4, "True"), (5, "False")])
def test_only_an_earlier_format_loads_the_archive(version, needs_it):
    path = min((DATA / f"format-{version}").glob("*.result.json"), key=lambda p: p.stat().st_size)
    done = subprocess.run([sys.executable, "-c", LOADED, path], capture_output=True, text=True)
    assert done.stdout.strip() == needs_it, done.stderr


def test_no_two_live_modules_share_a_name():
    live = [path for path in PACKAGE.rglob("*.py") if not {"cli", "archive"} & {*path.parts[-3:]}]
    counts = Counter(path.name for path in live)
    assert [name for name, count in counts.items() if count > 1] == ["__init__.py"]
