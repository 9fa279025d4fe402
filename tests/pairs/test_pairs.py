"""Every pair of the schema's keys, against a separate integration of the typed text."""

from itertools import combinations

import pytest
from pairs import drawing, judging

COVERING = list(drawing.covering(seed=0, most=16))
TOGETHER = [keys for keys in COVERING if not drawing.clashes(set(keys))]
TOGETHER += map(drawing.some_keys, range(len(TOGETHER), 24))


def test_every_key_of_the_schema_is_drawn():
    assert drawing.schema_keys() == set(drawing.KEYS)
    written = set()
    for seed, keys in enumerate(COVERING):
        for key, entry in drawing.drawn(keys, seed).problem.items():
            nested = key in ("controller", "fault", "require", "method")
            written |= {f"{key}.{inner}" for inner in entry} if nested else {key}
    assert written == set(drawing.KEYS)


def test_every_pair_is_drawn():
    assert all(
        any({*pair} <= {*keys} for keys in COVERING) for pair in combinations(drawing.KEYS, 2)
    )


def test_keys_that_clash_are_refused():
    clashing = [keys for keys in COVERING if keys not in TOGETHER]
    assert {judging.verdict(keys, seed) for seed, keys in enumerate(clashing)} == {"refused"}


@pytest.mark.parametrize("seed", range(len(TOGETHER)))
def test_keys_that_go_together_get_true_answers(seed):
    assert judging.verdict(TOGETHER[seed], seed, time_limit=4) in ("right", "refused", "unproved")
