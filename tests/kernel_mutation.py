"""Leave out each of the kernel's error terms in turn, and see that some test fails.

`make mutation` runs it. Each mutant is a copy of the package, which is compiled afresh. Names on
the command line choose the mutants whose words hold one of them.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from truth import ROOT

from roa_cli.runtime import machine

# By module and its tests: what a term is for, its text, and what is left without it.
TERMS = {
    ("taylor_models", "test_models"): {
        "a constant's rounding": ("every(tape.offset_radii[t])", "every(0.0)"),
        "a sum's rounding": ("own += tape.radii[j] * size(m, tape.sources[j])", "pass"),
        "a product's high terms": ("return lost + ROUNDING_ERROR", "return ROUNDING_ERROR"),
        "a product's rounding": ("ROUNDING_ERROR * size(m, a) * size(m, b)", "0.0"),
        "a product with a remainder": ("return found if tape", "return 0.0 * found if tape"),
        "a function of a remainder": ("m.bends[t] * found", "0.0 * found"),
        "a function's high terms": ("own + abs(k2) * lost", "own"),
        "the sources' errors": ("(crude + m.own[t]) * LIFT", "m.own[t] * LIFT"),
        "the shared remainder": ("m.rest[t] += width_along(m.shape, m.along[t]) * LIFT", "pass"),
        "underflow": ("own * LIFT + TINY\n", "own * LIFT\n"),
        "a jump's height": ("(apart + 2.0 *", "(2.0 *"),
        "a table's knots": ("least, most = min(least, gap), max(most, gap)", "pass"),
    },
    ("elementary", "test_models"): {
        "a series' rounding": ("_RADIUS = 2.0**-41", "_RADIUS = 0.0"),
        "a series' tail": ("error = rest + 0.25", "error = 0.25"),
        "a series' cubic term": ("rest + 0.25 * abs(k3) * r * r * r", "rest"),
        "a geometric tail": ("k4 * rest + 0.25", "0.25"),
        "a kink's gap": ("every(0.0), gap + _RADIUS", "every(0.0), _RADIUS"),
        "a saturation's gap": ("0.5 * (most - least) + _RADIUS", "_RADIUS"),
        "a wide line's gap": ("gap = 0.5 * (above - below) + 8.0", "gap = 8.0"),
    },
    ("remainders", "test_remainders"): {
        "a matrix's radius": ("((2.0 * size + radius) * radius + 4.0", "(4.0"),
        "an image's rounding": ("4.0 * ROUNDING_ERROR * size * size", "0.0"),
        "an ellipsoid sum's rounding": ("ROUNDING_ERROR * (a + b) * size", "0.0"),
        "a ball": ("radius + _LEAST", "every(_LEAST)"),
        "the segments' rounding": ("2.0**-30 * length * length", "0.0"),
        "Cholesky's rounding": ("16.0 * ROUNDING_ERROR *", "0.0 *"),
        "a Gramian's tail": ("2e-9 * short * trace(w)", "every(0.0)"),
        "an exponential's tail": ("_SHORT, 2.0**-41, 1e300", "_SHORT, 0.0, 1e300"),
    },
    ("step", "test_flowpipe"): {
        "the guess's defect": ("add_segment(out.defects, out.g, every(1.0))", "0.0"),
        "a flow's errors": ("add_slowly(out.shape, h, out.w, sets.growth * h)", "pass"),
        "a map's errors": ("add_slowly(out.shape, every(1.0), out.w, every(sets.growth))", "pass"),
        "the errors within a step": ("add(out.tube, h, out.w)", "pass"),
        "the turning within a step": ("add(out.tube, 0.25 * h, out.variation)", "pass"),
        "a limit's remainder": ("> models.spread[t] + models.rest[t]", "> models.spread[t]"),
    },
}


def is_noticed(module, tests, term, rest):
    with tempfile.TemporaryDirectory() as folder:
        package = shutil.copytree(ROOT / "roa_cli", Path(folder) / "roa_cli")
        text = (path := package / "trusted" / "taylor" / f"{module}.py").read_text()
        assert text.count(term) == 1, term
        path.write_text(text.replace(term, rest))
        run = subprocess.run(
            [sys.executable, "-m", "pytest", "-xq", ROOT / f"tests/trusted/taylor/{tests}.py"],
            cwd=folder,
            env=os.environ | {"ROA_CACHE": folder},
            capture_output=True,
            text=True,
        )
    assert run.returncode in (0, 1) and "numba.core.errors" not in run.stdout, run.stdout
    assert "the compiler ended early" not in run.stdout, term
    return run.returncode == 1


def main(names):
    chosen = {
        words: (*files, *change)
        for files, terms in TERMS.items()
        for words, change in terms.items()
        if not names or any(name in words for name in names)
    }
    with ThreadPoolExecutor(machine.cores()) as pool:
        noticed = list(pool.map(lambda each: is_noticed(*each), chosen.values()))
    for words, is_seen in zip(chosen, noticed, strict=True):
        if not is_seen:
            print(f"No test notices the loss of {words}.")
    print(f"{sum(noticed)} of {len(noticed)} error terms are noticed.")
    sys.exit(not all(noticed))


if __name__ == "__main__":
    main(sys.argv[1:])
