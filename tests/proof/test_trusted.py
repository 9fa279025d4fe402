"""The trusted code, as docs/method.md lists it, imports nothing else of roa."""

import ast

from truth import ROOT

TRUSTED = (
    "model",
    "algebra",
    "conditions",
    "kernel",
    "proof",
    "legacy",
    "errors",
    "text",
    "host",
    "threads",
)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)


def sources(name):
    folder = ROOT / "roa_cli" / name
    return list(folder.rglob("*.py")) if folder.is_dir() else [folder.with_suffix(".py")]


def test_it_imports_only_itself():
    found = {each for name in TRUSTED for path in sources(name) for each in imports(path)}
    assert {each.split(".")[1] for each in found if each.startswith("roa_cli")} == set(TRUSTED)
    assert not {each.split(".")[0] for each in found} & {"picos", "cvxopt", "scipy", "matplotlib"}


def test_the_docs_list_all_of_it():
    listed = (
        (ROOT / "docs" / "method.md")
        .read_text()
        .partition("## What is trusted")[2]
        .partition("\n## ")[0]
    )
    assert all(f"`{name}/`" in listed or f"`{name}.py`" in listed for name in TRUSTED)


def test_reports_do_not_import_the_result_that_imports_them():
    found = {each for path in sources("reports") for each in imports(path)}
    assert "roa_cli.reports.solution.Solution" in found and "roa_cli.api.result.Result" not in found


def test_the_search_never_calls_legacy_rules():
    found = {
        each for name in ("search", "analysis", "sos") for p in sources(name) for each in imports(p)
    }
    assert len(found) > 100 and not [each for each in found if "legacy" in each]
