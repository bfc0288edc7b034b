"""A search that is cut short, or whose solver fails, still ends with what it has checked."""

import pytest

import ccdsl
from ccdsl.backends.request import Solution
from ccdsl.resources import bundled
from ccdsl.solving import session

REFINERY = bundled("models") / "refinery.ccm"
EQUAL_SPLIT = 771.7


def after_solves(monkeypatch, count, trouble):
    real, calls = session.solve_program, []

    def solve(*arguments):
        calls.append(None)
        return real(*arguments) if len(calls) <= count else trouble()

    monkeypatch.setattr(session, "solve_program", solve)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("trouble", [interrupt, lambda: Solution("interrupted", "clarabel")])
@pytest.mark.parametrize("count", [1, 3])
def test_an_interrupt_while_the_shares_move_returns_the_first_safe_answer(monkeypatch, trouble, count):
    after_solves(monkeypatch, count, trouble)
    result = ccdsl.solve(REFINERY, method="exact")
    assert (result.status, result.interrupted) == ("feasible", True)
    assert result.objective > EQUAL_SPLIT


def test_a_solver_that_fails_later_leaves_the_incumbent(monkeypatch):
    after_solves(monkeypatch, 2, lambda: Solution("failed", "clarabel", message="crashed"))
    result = ccdsl.solve(REFINERY, method="exact")
    assert result.status == "feasible"
    assert result.objective > EQUAL_SPLIT


def test_a_solver_that_fails_at_once_is_an_error(monkeypatch):
    after_solves(monkeypatch, 0, lambda: Solution("failed", "clarabel", message="crashed"))
    with pytest.raises(ccdsl.SolverError, match="crashed"):
        ccdsl.solve(REFINERY, method="exact")


def test_progress_shows_the_incumbent_and_then_the_bound():
    seen = []
    ccdsl.solve(REFINERY, method="chernoff", on_progress=seen.append)
    incumbents = [progress.incumbent for progress in seen if progress.incumbent is not None]
    assert incumbents[0] < incumbents[-1]
    assert "improving" in {progress.stage for progress in seen}


def test_an_optimum_of_zero_is_found_and_checked():
    text = """
    set I = 1..3
    random a[I] ~ uniform(0.9, 1.3)
    random b[I] ~ uniform(0.9, 1.3)
    var x[I] >= 0, <= 10
    let volume = sum(x[i] for i in I)
    maximize volume
    chance c: P(sum(a[i] * x[i] for i in I) <= volume and sum(b[i] * x[i] for i in I) <= volume) >= 0.9
    """
    result = ccdsl.solve(text, method="hoeffding")
    assert (result.objective, result.chance[0].verdict) == (0, "met")
