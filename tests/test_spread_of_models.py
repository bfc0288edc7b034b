"""One model for each way of solving, and each kind of output. CI also runs it at the lowest versions of libraries."""

import pytest

import ccdsl
from ccdsl.cli import main
from ccdsl.resources import bundled

MODELS = bundled("models")


@pytest.mark.parametrize(
    ("name", "method", "objective"),
    [
        ("cattle_feed", None, 29.8943),  # a cone
        ("knapsack", None, 49.37),  # integers
        ("refinery", "chernoff(split = optimal)", 772.2),  # risk allocation
        ("fertilizer", None, 6.449),  # a proof by relaxations
        ("pooling", "saa", 18811),  # local solves on samples
        ("portfolio", "saa", 1.2876),
        ("reactor", "saa", 3.678),
        ("machines", "saa", -493.8),
        ("reservoir", None, 12138),  # numerical integration
        ("transport", None, 1087),  # a Wasserstein ambiguity set
        ("wind", None, 298.5),
    ],
)
def test_a_bundled_model_is_solved(name, method, objective):
    result = ccdsl.solve(MODELS / f"{name}.ccm", method)
    assert result.status in ("optimal", "feasible")
    assert result.objective == pytest.approx(objective, rel=0.01)


def test_a_fitted_mixture_and_a_nonconvex_model_are_solved():
    seen = [[10 + 30 * (k % 4 == 0) + (k % 7) / 3] for k in range(80)]
    text = (
        "set N = 1..80\nset J = 1..1\nparam seen[N, J] = {}\nrandom d[J] ~ fit(seen, family = mixture, components = 2)"
    )
    result = ccdsl.solve(
        text.format(seen) + "\nvar x >= 0\nvar y >= 0\nminimize x + y\nchance c: P(d[1] <= x * y) >= 0.875"
    )
    assert result.objective == pytest.approx(2 * 41**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("command", "name", "beginning"),
    [("solve", "plan.xlsx", b"PK"), ("solve", "plan.html", b"<!"), ("plot", "plan.png", b"\x89PNG")],
)
def test_a_file_is_written(tmp_path, command, name, beginning):
    assert main([command, str(MODELS / "workshop.ccm"), "-o", str(tmp_path / name)]) == 0
    assert (tmp_path / name).read_bytes().startswith(beginning)
