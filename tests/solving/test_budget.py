import threading

import pytest

from ccdsl.budget import Budget
from ccdsl.watchdog import OutOfTime
from tests.solving.clocks import Clock


@pytest.fixture
def clock():
    return Clock()


def test_the_limit_counts_from_the_start(clock):
    budget = Budget.start(clock)
    clock.now = 3
    assert budget.limited_to(10).left == 7


@pytest.mark.parametrize(
    ("share", "cap", "seconds", "cause"),
    [(0.2, 50, 2, "time_limit"), (1, 4, 4, "proof_limit"), (0.5, 4, 2, "proof_limit")],
)
def test_a_part_that_runs_out_is_recorded_with_its_cause(clock, share, cap, seconds, cause):
    whole = Budget.start(clock).limited_to(10)
    part = whole.part(share, cap)
    assert (part.left, part.has_time(), whole.stopped) == (seconds, True, None)
    clock.now = seconds
    assert (part.has_time(), whole.has_time(), whole.stopped) == (False, True, cause)


def test_the_gravest_cause_is_told(clock):
    whole = Budget.start(clock).limited_to(10)
    whole.record_cut()
    whole.part(cap=1).part(0.5).record_cut()
    assert whole.stopped == "time_limit"
    whole.interrupt()
    assert whole.stopped == "interrupted"


def test_an_interrupt_ends_every_part_but_leaves_time_for_a_check(clock):
    whole = Budget.start(clock).limited_to(10)
    part = whole.part(0.5)
    whole.interrupt()
    assert (whole.left, part.left, whole.at_least(1).left, whole.at_least(1).part(0.5).left) == (0, 0, 1, 0.5)


def test_work_that_never_looks_at_the_clock_is_abandoned_in_any_thread(clock):
    budget, caught = Budget.start(clock).limited_to(10), []

    def work():
        try:
            budget.enforce(clock.hang)
        except OutOfTime:
            caught.append(budget.stopped)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join()
    assert caught == ["time_limit"]


def test_work_that_ends_in_time_gives_its_value_and_leaves_no_mark(clock):
    budget = Budget.start(clock).limited_to(10)
    assert (budget.enforce(lambda: 7), budget.stopped) == (7, None)
