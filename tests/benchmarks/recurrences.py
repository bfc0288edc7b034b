"""The seconds of CPU that long recurrences take to compile: `python tests/benchmarks/recurrences.py`."""

import sys
import time

from ccdsl.api.arguments import load_model

STATE_SPACE = """
set Step = 1..{steps}
set State = 1..10
set Control = 1..{controls}
param A[i in State, j in State] = (if i == j then 0.6 else 0) + 0.012 * (1 + mod(3 * i + 7 * j, 5))
param B[i in State, k in Control] = 0.1 + 0.2 * mod(i * k + k, 7) / 7 + (if i == k then 1 else 0)
random w[Step, State] ~ normal(mean = 0.5, sd = 0.2)
var u[Step, Control] >= 0, <= 20
{states}
minimize effort: sum((1 + 0.1 * mod(t + k, 3)) * u[t, k] for t in Step, k in Control)
chance cool[t in Step, i in State]: P(x[t, i] <= 10) >= 0.95
"""
STEP = "sum(A[i, j] * x[t - 1, j] for j in State) - sum(B[i, k] * u[t, k] for k in Control) + w[t, i]"
AS_LET = f"let x[t in 0..size(Step), i in State] = if t == 0 then 9 else {STEP}"
AS_EQUATIONS = f"""var x[0..size(Step), State] recourse
constraint start[i in State]: x[0, i] == 9
constraint step[t in Step, i in State]: x[t, i] == {STEP}"""

BACKLOG = """
set Day = 1..{steps}
random work[Day] ~ gamma(shape = 10, scale = 1)
var staff >= 0, <= 30
let backlog[t in 0..{steps}] = if t == 0 then 0 else max(0, backlog[t - 1] + work[t] - staff)
minimize staff
chance cleared: P(backlog[{steps}] <= 5) >= 0.9
"""

KNAPSACK = """
param weight[i in 1..200] = 1 + mod(7 * i, 23)
param best[i in 0..200, room in 0..1000] = if i == 0 then 0 else if weight[i] > room then best[i - 1, room]
    else max(best[i - 1, room], best[i - 1, room - weight[i]] + 1 + mod(11 * i, 17))
var x >= best[200, 1000]
minimize x
"""

MODELS = {
    "10 states, 3 controls, 365 steps": STATE_SPACE.format(steps=365, controls=3, states=AS_LET),
    "10 states, 10 controls, 365 steps": STATE_SPACE.format(steps=365, controls=10, states=AS_LET),
    "the same as equations": STATE_SPACE.format(steps=365, controls=10, states=AS_EQUATIONS),
    "a nonlinear backlog over 5,000 steps": BACKLOG.format(steps=5000),
    "a param of 201,201 entries": KNAPSACK,
}

if __name__ == "__main__":
    load_model(BACKLOG.format(steps=2), None)  # loads what is imported on first use
    for name, model in MODELS.items():
        if all(word in name for word in sys.argv[1:]):
            started = time.process_time()
            load_model(model, None)
            print(f"{name:40}{time.process_time() - started:6.2f}")
