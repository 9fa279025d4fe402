import gc
from dataclasses import replace

import cvxopt
import cvxopt.misc
import numpy as np
import pytest
from benchmarks import textbook
from flint import fmpq

import roa_cli
from roa_cli.frontends.examples import shipped_problems
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.sdp import conelp, kernels, newton, picos_model, polish, schur, solvers
from roa_cli.sdp.adapter import StructuredCVXOPT
from roa_cli.sdp.cone import Cone, flat
from roa_cli.sdp.discretised import sample
from roa_cli.sdp.moments import moments_for
from roa_cli.sdp.nodes import ball_rule
from roa_cli.sdp.program import Objective, Program, Requirement
from roa_cli.sdp.sizes import measure
from roa_cli.sdp.solving_programs import road_for, solve
from roa_cli.sdp.team import team_of
from roa_cli.sdp.tolerances import Tolerances
from roa_cli.trusted.arithmetic.ball_bounds import largest_size
from roa_cli.trusted.arithmetic.inequality import inequality
from roa_cli.trusted.arithmetic.polynomial import Evaluator, ring

X, Y = ring(2).gens()
DISC = {"disc": 1 - X**2 - Y**2}
MEAN = Objective(np.zeros((2, 0)), np.zeros(0), 1.0)


def envelope(degree=4):
    """The least polynomial above two others, the second only on half of the disc."""
    above = [
        inequality("first", 2, DISC, -X * Y, 1),
        inequality("second", 2, DISC | {"half": X + Y / 3}, Y**3 - X, 1),
    ]
    return Program(2, tuple(map(Requirement, above)), degree, objective=MEAN)


@pytest.mark.parametrize("solver", [s for s in solvers.SOLVERS if s != "mosek"])
def test_every_road_finds_a_known_minimum_with_an_exact_witness(solver):
    each = inequality("p", 2, DISC, X * Y + X**2 * Y**2)  # its least value is -1/4, at xy = -1/2
    program = Program(2, (Requirement(each, X**0),))
    solution = solve(program, RunMonitor(), solver)
    assert solution.value == pytest.approx(-0.25, abs=2e-4)
    squares = sum(
        each.where[g] * s.expanded(2)
        for g, found in solution.witnesses()["p"].items()
        for s in found
    )
    margin = fmpq(*solution.value.as_integer_ratio())
    assert largest_size(each.constant - margin - squares, 2) < fmpq(1, 10**7)


@pytest.mark.parametrize(("tile", "threads"), [(512, 1), (4, 1), (4, 3)])
def test_newton_system_agrees_with_cvxopts_own(monkeypatch, tile, threads):
    monkeypatch.setattr(schur, "_TILE", tile)
    monkeypatch.setattr(schur, "_PANEL", tile)
    monkeypatch.setattr(newton, "_LEAST_SHARED", 0)
    sampled, random = sample(envelope()), np.random.default_rng(0)
    orders, count = [len(block.members) for block in sampled.blocks], sampled.slices[-1].stop
    cone = []
    for identity, rows in zip(sampled.identities, sampled.slices, strict=True):
        for block in identity.blocks:
            cone.append(np.zeros((len(block.members) ** 2, count)))
            cone[-1][:, rows] = -np.einsum(
                "im,jm,m->ijm", block.basis, block.basis, block.g
            ).reshape(len(cone[-1]), -1)
    equalities = np.vstack([identity.linear for identity in sampled.identities]).T
    roots = [np.eye(k) + 0.2 * random.standard_normal((k, k)) for k in orders]
    empty = cvxopt.matrix(0.0, (0, 1))
    scaling = {"d": empty, "di": empty, "v": [], "beta": [], "r": list(map(cvxopt.matrix, roots))}
    scaling["rti"] = [cvxopt.matrix(np.linalg.inv(r).T) for r in roots]
    dims = {"l": 0, "q": [], "s": orders}
    own = cvxopt.misc.kkt_ldl(cvxopt.matrix(np.vstack(cone)), dims, cvxopt.matrix(equalities))
    sides = [
        random.standard_normal(k) for k in (count, len(equalities), sum(k * k for k in orders))
    ]
    layout = Cone(orders)
    layout.symmetrise(sides[2])

    answers = []
    with team_of(threads) as team:
        for factor in (own, newton.Hook(newton.NewtonSolver(sampled, team))):
            x, y, z = map(cvxopt.matrix, sides)
            factor(scaling)(x, y, z)
            lower = [np.tril(each).ravel() for each in layout.squares(flat(z))]
            answers.append(np.concatenate([flat(x), flat(y), *lower]))
    assert answers[1] == pytest.approx(answers[0], abs=1e-8)


def test_the_answer_is_the_same_to_the_last_bit_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(schur, "_TILE", 16)
    monkeypatch.setattr(schur, "_PANEL", 12)
    monkeypatch.setattr(newton, "_LEAST_SHARED", 0)
    monkeypatch.setattr("roa_cli.sdp.solving_programs._LEAST_THREADED_FLOPS", 0)
    answers = []
    for threads in (1, 2, 5):
        monkeypatch.setattr("roa_cli.runtime.machine.threads", lambda threads=threads: threads)
        found = solve(envelope(10), RunMonitor(), solvers.AS_OPERATORS).iterate
        answers.append(np.concatenate([found.coefficients, *map(np.ravel, found.grams)]).tobytes())
    assert answers[0] == answers[1] == answers[2]


@pytest.mark.parametrize("solver", ["cvxopt", "qics", solvers.AS_OPERATORS])
def test_solvers_agree_on_the_papers_program(solved, solver):
    problem = roa_cli.load_problem(
        shipped_problems()["chemical-oscillator"], overrides={"degree": 4}
    )
    other, ours = roa_cli.solve(problem, solver=solver), solved("chemical-oscillator", degree=4)
    assert (other.settings["solver"], ours.settings["solver"]) == (solver, solvers.THROUGH_PICOS)
    assert other.settings["objective"] == pytest.approx(ours.settings["objective"], rel=2e-4)
    assert other.volume == pytest.approx(ours.volume, rel=5e-3)


def test_the_textbook_formulation_has_the_same_optimum(solved):
    ours = solved("van-der-pol", degree=8).settings["objective"]
    assert ours == pytest.approx(textbook.van_der_pol(8), rel=1e-3)


def test_symmetry_halves_the_program_and_keeps_the_region(solved):
    split, plain = solved("van-der-pol", degree=8), solved("van-der-pol", degree=8, symmetry=False)
    assert split.volume == pytest.approx(plain.volume, rel=2e-3)
    assert split.settings["objective"] == pytest.approx(plain.settings["objective"], rel=2e-4)
    assert len(split.certificate.pieces[0].u) == 25 < len(plain.certificate.pieces[0].u)


def test_corners_and_variables_agree_on_cubic(solved):
    corners, variables = solved("cubic"), solved("cubic", perturbations_as_variables=True)
    names = [set(each.certificate.pieces[0].evidence.witnesses) for each in (corners, variables)]
    assert names[0] - names[1] == {"decrease 1-", "decrease 1+"}
    assert variables.settings["objective"] == pytest.approx(corners.settings["objective"], rel=1e-3)
    assert variables.volume == pytest.approx(corners.volume, rel=2e-3)


def test_size_is_known_before_building():
    program = envelope(6)
    built = [
        (len(e.constant), tuple(len(b.members) for b in e.blocks))
        for e in sample(program).identities
    ]
    assert (measure(program).unknowns, list(measure(program).identities)) == (28, built)


def test_ball_rule_is_exact():
    points, weights = ball_rule(2, 6)
    assert Evaluator([X**4 * Y**2, X**0, X * Y])(points) @ weights == pytest.approx(
        [1 / 64, 1, 0], abs=1e-12
    )


def test_an_impossible_program_has_no_solution():
    bounds = [inequality("low", 2, DISC, -1, 1), inequality("high", 2, DISC, 0, -1)]
    assert (
        solve(Program(2, tuple(map(Requirement, bounds)), 2, objective=MEAN), RunMonitor()) is None
    )


@pytest.mark.parametrize("solver", ["qics", solvers.STRUCTURED])
@pytest.mark.parametrize("auto", [False, True])
def test_a_broken_solver_is_never_no_region(monkeypatch, solver, auto):
    calls = []

    def broken(*arguments, **options):
        calls.append(arguments)
        raise ZeroDivisionError("float division by zero")

    problem = roa_cli.load_problem(shipped_problems()["cubic"], auto=auto)
    owner = picos_model.picos.solvers.get_solver("qics") if solver == "qics" else StructuredCVXOPT
    monkeypatch.setattr(owner, "_solve", broken)
    with pytest.raises(roa_cli.SolverError, match="broke down"):
        roa_cli.solve(problem, solver=solver, effort="quick")
    assert solver == "qics" or len(calls) == 2  # the first program, and then a trivial one


@pytest.mark.parametrize("spread", [kernels._MOST_SPREAD, 1])
@pytest.mark.parametrize("road", [solvers.THROUGH_PICOS, solvers.AS_OPERATORS])
def test_faster_kernels_take_the_same_steps_as_cvxopts_own(monkeypatch, road, spread):
    monkeypatch.setattr(kernels, "_MOST_SPREAD", spread)
    monkeypatch.setattr(kernels, "_LEAST_SHARE", kernels._FULL_SHARE)
    faster, original = solve(envelope(), RunMonitor(), road).iterate, cvxopt.solvers.conelp

    def from_the_same_start(c, g, h, dims, *rest, **options):
        start = np.concatenate([conelp._START * np.eye(k).ravel() for k in dims["s"]])
        primal, dual = {"x": 0 * c, "s": cvxopt.matrix(start)}, {"z": cvxopt.matrix(start)}
        return original(c, g, h, dims, *rest, primalstart=primal, dualstart=dual, **options)

    monkeypatch.setattr(cvxopt.solvers, "conelp", from_the_same_start)
    own = solve(envelope(), RunMonitor(), "cvxopt").iterate
    assert faster.iterations == own.iterations
    assert faster.coefficients == pytest.approx(own.coefficients, abs=1e-6)


def test_the_model_is_reused_only_while_its_sets_stay_the_same():
    def above(constant, where, **options):
        each = inequality("p", 2, where, constant, 1)
        return Program(2, (Requirement(each),), 2, objective=MEAN, **options)

    first = above(-(X**2), DISC)
    others = [
        above(-(X**2), {"disc": 1 - X**2 - 4 * Y**2}),
        replace(first, penalty=1e-3),
        replace(first, symmetric=False),
    ]
    for other in others:
        model = moments_for(sample(first))
        assert moments_for(sample(above(-3 * Y**2, DISC))) is model
        assert moments_for(sample(other)) is not model
    assert solve(first, RunMonitor()).value == pytest.approx(1 / 4, abs=2e-4)
    assert solve(above(-3 * Y**2, DISC), RunMonitor()).value == pytest.approx(3 / 4, abs=2e-4)


def test_the_matrices_that_picos_does_not_test_are_symmetric():
    for each in moments_for(sample(envelope())).inequalities:
        assert each.lhs.equals(each.lhs.T)


@pytest.mark.parametrize("road", [solvers.THROUGH_PICOS, solvers.AS_OPERATORS])
def test_a_solve_frees_its_matrices_without_the_garbage_collector(road):
    def held(kind):
        return [each for each in gc.get_referents(*gc.get_objects()) if isinstance(each, kind)]

    def after_solving(*degrees):
        for degree in degrees:
            solve(envelope(degree), RunMonitor(), road)
        return len(held(newton.NewtonSolver)), sum(map(len, held(cvxopt.spmatrix)))

    gc.collect()
    gc.disable()
    try:
        before, after = after_solving(2), after_solving(10, 2)
    finally:
        gc.enable()
    assert after[0] == before[0]
    assert after[1] < before[1] + 1000  # the larger program has tens of thousands


def test_operators_take_over_when_picos_would_not_fit(monkeypatch):
    size = measure(envelope())
    assert road_for(size, solvers.STRUCTURED) == solvers.THROUGH_PICOS
    monkeypatch.setattr("roa_cli.runtime.machine.memory", lambda: size.bytes + 1)
    assert solve(envelope(), RunMonitor()).road == solvers.AS_OPERATORS


def test_the_polish_settles_with_one_inexact_factorisation(monkeypatch):
    monkeypatch.setattr(
        "roa_cli.sdp.solving_programs.polished", lambda sampled, solver, iterate: iterate
    )
    rough = solve(envelope(), RunMonitor(), tolerances=Tolerances(1e-4, 1e-3))
    solver = newton.NewtonSolver(rough.sampled)
    monkeypatch.setattr(schur, "_JITTERS", (1e-6,))
    solver._jitters = [1e-6, 1e-6]
    better = polish.polished(rough.sampled, solver, rough.iterate)

    def shortfall(iterate):
        solution, each = replace(rough, iterate=iterate), envelope().requirements[1].inequality
        found = solution.witnesses()[each.name].items()
        squares = sum(each.where[g] * s.expanded(2) for g, some in found for s in some)
        return largest_size(each.left_side(solution.u) - squares, 2)

    assert shortfall(better) < fmpq(1, 10**8) < shortfall(rough.iterate) / 100
    assert solver.factorisations == 1
