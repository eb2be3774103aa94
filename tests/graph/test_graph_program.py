"""Programs take memory by the piece, can be pickled, and ignore the user's error settings."""

import pickle
import tracemalloc
from typing import Any

import numpy as np
import pytest
from graph_checks import cell
from scipy import special

from rejsamp.graph.interval import Interval
from rejsamp.graph.program import Program
from rejsamp.graph.symbol import Symbol
from rejsamp.graph.tape import Tape

ROWS = np.linspace(0, 1, 20_000)


def program_of(f: Any) -> Program:
    tape = Tape()
    return Program(tape, [f(Symbol(tape, tape.record("input", (), ()))).number])


def likelihood(x: Any) -> Any:
    return np.sum(np.log(x - ROWS))


def test_a_large_call_is_run_in_pieces() -> None:
    program, x = program_of(likelihood), np.linspace(0.9, 3, 200)
    tracemalloc.start()
    (values,), ((lo, hi, flaw),) = program.evaluate(x[None]), program.bound(cell(x, x + 1e-3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * ROWS.nbytes
    defined = x > 1
    np.testing.assert_allclose(values[defined], [likelihood(point) for point in x[defined]])
    assert ((lo <= values) & (values <= hi))[defined].all()
    np.testing.assert_array_equal(flaw == 0, defined)


def test_known_bounds_are_cut_with_the_cells() -> None:
    program, x = program_of(likelihood), np.linspace(2, 3, 30)
    (values,) = program.evaluate(x[None])
    known = {program.outputs[0]: Interval(values - 1, values + 1)}
    ((lo, hi, _),) = program.bound(cell(x - 0.1, x + 0.1), known)
    np.testing.assert_array_equal([lo, hi], [values - 1, values + 1])


def test_a_program_that_has_run_can_be_pickled() -> None:
    program, cells = program_of(lambda x: np.where(x > 0, np.sqrt(x), 0.0)), cell([-1, 1], [1, 4])
    before = program.bound(cells)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(program)).bound(cells), before)


def test_error_settings_do_not_break_it_and_are_kept() -> None:
    program = program_of(lambda x: special.gamma(x) + special.kv(2.5, x) / special.erfc(x))
    cells = cell([-2, 0, 1e-300, 100], [0, 1, 1, 1e300])
    with special.errstate(all="raise"), np.errstate(all="raise"):
        assert (program.bound(cells)[0].hi == np.inf).all()
        assert not np.isfinite(program.evaluate(cells.lo)[0]).any()
        with pytest.raises(special.SpecialFunctionError):
            special.kv(2.5, 1e-300)
