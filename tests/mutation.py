"""Disable each of the checker's conditions in turn, and see that some test fails: `make mutation`.

A condition is a call of `errors.require` in the trusted code. One run of the tests notes which of
them each condition rejects something in. Those tests then run again with it passing everything.
"""

import ast
import multiprocessing
import os
import sys
from collections import defaultdict
from pathlib import Path

import pytest
from truth import ROOT

from roa_cli import errors

TESTS = [str(ROOT / "tests" / "trusted")]


def conditions():
    for path in sorted((ROOT / "roa_cli" / "trusted").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "require":
                yield (str(path), node.lineno), ast.unparse(node.args[1])


class Mutant:
    def __init__(self, disabled=None):
        self.disabled, self.rejections, self.test = disabled, defaultdict(list), None

    def pytest_runtest_setup(self, item):
        self.test = f"{item.path}::{item.name}"

    def require(self, holds, otherwise):
        caller = sys._getframe(1)
        place = caller.f_code.co_filename, caller.f_lineno
        if not holds and place != self.disabled:
            self.rejections[place].append(self.test)
            raise errors.NotProvedError(otherwise)


def run(disabled, tests):
    """In a process of its own, which has not imported the checker yet."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    mutant, original = Mutant(disabled), errors.require
    for module in list(sys.modules.values()):
        if (
            getattr(module, "__name__", "").startswith("roa_cli")
            and vars(module).get("require") is original
        ):
            module.require = mutant.require
    return int(pytest.main(["-xq", "-k", "not test_trusted", *tests], plugins=[mutant])), dict(
        mutant.rejections
    )


def main():
    with multiprocessing.Pool(maxtasksperchild=1) as pool:
        failed, rejections = pool.apply(run, (None, TESTS))
        if failed:
            sys.exit("The tests fail with no condition disabled.")
        found = dict(conditions())
        tried = [
            (place, list(dict.fromkeys(rejections[place])))
            for place in found
            if place in rejections
        ]
        outcomes = pool.starmap(run, tried, 1)
    noticed = {place for (place, _), (code, _) in zip(tried, outcomes, strict=True) if code == 1}
    for (path, line), words in found.items():
        if (path, line) not in noticed:
            print(f"No test notices {Path(path).relative_to(ROOT)}:{line}: {words}")
    print(f"{len(noticed)} of {len(found)} conditions are noticed.")
    sys.exit(len(noticed) < len(found))


if __name__ == "__main__":
    main()
