import json
import subprocess
import sys

from truth import ROOT


def test_mutated_files_are_read_or_refused_in_words():
    command = [sys.executable, "-m", "fuzzing", "0", "250"]
    done = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    endings = json.loads(done.stdout)
    assert len(endings) == 6 and min(endings.values()) > 10
