"""Nothing that is proved is lost, however a run is ended."""

import resource
import signal
import subprocess
import sys

import pytest
from truth import ROOT

from roa_cli import load_result

# The real command, which sends itself a signal when it first calls a function.
PROGRAM = """
import importlib, os, signal, sys
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # which a test run in the background ignores
signal.signal(signal.SIGINT, signal.default_int_handler)
from roa_cli.cli.main import main
module, name, number = importlib.import_module(sys.argv[1]), sys.argv[2], int(sys.argv[3])
original = getattr(module, name)
def signalling(*arguments, **options):
    setattr(module, name, original)
    os.kill(os.getpid(), number)
    return original(*arguments, **options)
setattr(module, name, signalling)
sys.argv[1:] = ["solve", sys.argv[4], "--effort", "quick", "-o", "r.json"]
main()
"""
PROBLEM = ROOT / "problems" / "field" / "shifted-cubic.yaml"


@pytest.mark.parametrize(
    ("module", "function", "number"),
    [
        ("roa_cli.search.region_search", "sample_region", signal.SIGTERM),
        ("roa_cli.questions.pipeline", "largest_box", signal.SIGHUP),
        ("roa_cli.api.solving", "verified", signal.SIGINT),
        ("roa_cli.cli.solve", "deliver_result", signal.SIGTERM),
    ],
)
def test_a_signal_still_writes_the_best_region(tmp_path, module, function, number):
    command = [sys.executable, "-c", PROGRAM, module, function, str(int(number)), PROBLEM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 128 + number, done.stderr
    assert load_result(tmp_path / "r.json").volume > 0


def test_too_little_address_space_is_named(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "roa_cli", "solve", PROBLEM],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (400_000 * 1024,) * 2),
    )
    assert done.returncode == 3 and "ulimit -v" in done.stderr
