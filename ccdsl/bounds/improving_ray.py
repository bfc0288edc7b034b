"""Naming the variables along which an objective improves without limit."""

from ccdsl.algorithms.iterate import Attempt
from ccdsl.solving.session import Run
from ccdsl.solving.wording import listed


def describe_runaway(run: Run, attempt: Attempt) -> str:
    variables, diverging = run.problem.written.variables, attempt.solution.diverging
    numbers = [] if diverging is None else diverging[diverging < len(variables)].tolist()
    names = [f"`{variables.name(number)}`" for number in numbers]
    cause = f": no constraint holds back {listed(names)}" if names else ""
    return f"The objective improves without limit{cause}."
