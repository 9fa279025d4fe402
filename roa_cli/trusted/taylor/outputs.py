"""The Taylor models of a tape's outputs, as plain arrays."""

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.taylor.compiling import entry
from roa_cli.trusted.taylor.lanes import WIDTH, every, lane, with_lane
from roa_cli.trusted.taylor.layouts import Products, Tape
from roa_cli.trusted.taylor.taylor_models import evaluate, models_for


@entry
def output_models(
    tape: Tape, table: Products, terms: Array, noise: Array, shared: int, radii: Array
) -> Array:
    """In set j, input i is the polynomial terms[j, i], to within noise[i]. The first `shared`
    inputs also move together within a ball of radius radii[j].

    Returns (sets, outputs, terms + 1): each polynomial, and last a bound on its remainder. That is
    infinite if the output may have no value.
    """
    count, inputs, size = terms.shape
    models = models_for(tape, table, 0, shared)
    found = np.empty((count, len(tape.outputs), size + 1))
    for i in range(inputs):
        models.own[i] = every(noise[i])
    for start in range(0, count, WIDTH):
        for k in range(WIDTH):
            j = min(start + k, count - 1)
            for i in range(shared):
                square = radii[j] * radii[j] * (1 + 2.0**-40)
                models.shape[i, i] = with_lane(models.shape[i, i], square, k)
            for i in range(inputs):
                for e in range(size):
                    models.terms[i, e] = with_lane(models.terms[i, e], terms[j, i, e], k)
        evaluate(tape, table, models)
        for k in range(min(WIDTH, count - start)):
            for row in range(len(tape.outputs)):
                t = tape.outputs[row]
                for e in range(size):
                    found[start + k, row, e] = lane(models.terms[t, e], k)
                is_undefined = lane(models.undefined[t], k) > 0
                found[start + k, row, size] = np.inf if is_undefined else lane(models.rest[t], k)
    return found
