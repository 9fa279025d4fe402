import functools
import os
import subprocess
import sys

import pytest
from hypothesis import settings

import roa_cli
from roa_cli.frontends.examples import shipped_problems

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
os.environ["ROA_DEBUG"] = "1"  # or else a fault in the search would only shrink a region


@pytest.fixture(scope="session")
def solved():
    """Solve a shipped problem once a session. Keyword arguments override method keys."""

    @functools.cache
    def solve(name, **overrides):
        problem = roa_cli.load_problem(shipped_problems()[name], overrides=overrides)
        return roa_cli.solve(problem, effort="quick")

    return solve


@pytest.fixture
def roa(tmp_path):
    """Run the real command in an empty folder."""

    def run(*arguments, stdin=None, expect=0):
        done = subprocess.run(
            [sys.executable, "-m", "roa_cli", *map(str, arguments)],
            cwd=tmp_path,
            input=stdin or "",
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert "Traceback" not in done.stderr and "fault in roa" not in done.stderr, done.stderr
        assert done.returncode == expect, done.stdout + done.stderr
        return done

    return run
