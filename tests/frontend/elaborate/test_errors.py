import pytest

HEAD = """set T = 1..3 set G = {oats, rye} param p[T] = [1, 0, -1] var x var v[T] var y recourse
random w ~ normal(mean = 0, sd = 1) random d ~ poisson(3) let loss = w * x
"""


@pytest.mark.parametrize(
    ("text", "code", "marked", "says"),
    [
        ("minimize los", "unknown-name", "los", "did you mean `loss`?"),
        ("minimize z var z", "used-before-declared", "z", "line 3"),
        ("param x = 1", "already-declared", "x", "the first one"),
        ("minimize x maximize x", "already-declared", "maximize x", "objective"),
        ("constraint c[t in T]: v[t - 1] <= 1", "label-out-of-set", "t - 1", "t = 1"),
        ("var u[t in T if t > 1] minimize u[1]", "label-out-of-set", "u[1]", "leaves it out"),
        ("var u[G] minimize u[oat]", "unknown-label", "oat", "`oats`"),
        ("var u[t in T if t < los]", "unknown-name", "los", "`loss`"),
        ("minimize v", "subscript-count", "v", "1 subscript"),
        ("param q[t in T] = p", "subscript-count", "p", "p[T]"),
        ("minimize v[1.5]", "not-a-label", "1.5", "1.5"),
        ("param q[g in G] = 2 * g", "not-a-number", "g", "oats"),
        ("param q[T] = [1, 2]", "array-shape", "[1, 2]", "3 values"),
        ("param q[G, T] = [1, 2]", "array-shape", "1", "nest"),
        ("param q[G] = {oats: 1}", "missing-label", "{oats: 1}", "`rye`"),
        ("param q[G] = {oats: 1, oats: 2}", "repeated-label", "oats", "twice"),
        ("set S = {a, b, a}", "repeated-label", "a", "twice"),
        ("param q[t in T] = 1 / p[t]", "division-by-zero", "p[t]", "t = 2"),
        ("param q[t in T] = sqrt(p[t])", "undefined-value", "sqrt(p[t])", "t = 3"),
        ("param q[t in T] = log(p[t])", "undefined-value", "log(p[t])", "t = 2"),
        ("param q[t in T] = exp(300 * t)", "not-finite", "exp(300 * t)", "t = 3"),
        ("constraint c: x <= inf", "not-finite", "inf", "finite"),
        ("param q = min(t for t in T if t > 3)", "empty-extreme", "min(t for t in T if t > 3)", "nothing"),
        ("param q[t in T] = sum(t for t in T)", "repeated-index", "t", "in use"),
        ("param q = x", "variable-in-data", "x", "variable"),
        ("minimize if x > 0 then 1 else 0", "variable-in-data", "x", "condition"),
        ("minimize floor(x)", "variable-in-data", "x", "`floor`"),
        ("minimize x^x", "unsupported-power", "x^x", "exp("),
        ("minimize sqr(x)", "unknown-function", "sqr", "`sqrt`"),
        ("var u >= 2, <= 1", "empty-bounds", "var u >= 2, <= 1", "at least 2"),
        ("minimize loss", "random-outside-chance", "loss", "`P(...)` or a statistic"),
        ("random u ~ cauchy(0, 1) minimize E(u)", "unknown-mean", "E(u)", "cauchy"),
        ("minimize y", "recourse-outside-chance", "y", "recourse"),
        ("chance c[t in T]: P(y >= w) >= 0.9", "shared-recourse", "chance c[t in T]: P(y >= w) >= 0.9", "`c[2]`"),
        ("constraint c: x < 1", "strict-constraint", "x < 1", "<="),
        ("constraint c: x", "expected-comparison", "x", "comparison"),
        ("constraint c: 0 <= x >= 1", "bad-range", "0 <= x >= 1", "same way"),
        ("chance c: P(w <= x or x < 1) >= 0.9", "strict-constraint", "x < 1", "`<=`"),
        ("chance c: P(w <= x or w + d == 1) >= 0.9", "random-equality", "w + d == 1", "probability 0"),
        ("chance c: P(count(w <= v[t] for t in T) >= x) >= 0.9", "variable-in-data", "x", "`count`"),
        (
            "chance c: P(2 * count(w <= v[t] for t in T) >= 1) >= 0.9",
            "expected-value",
            "count(w <= v[t] for t in T)",
            "alone",
        ),
        ("chance c: P(count(w for t in T) >= 1) >= 0.9", "expected-comparison", "w", "comparison"),
        ("chance c: P(x > E(w)) >= 0.9", "strict-constraint", "x > E(w)", "no random variable"),
        ("chance c: P(w == x) >= 0.9", "random-equality", "w == x", "equal"),
        ("chance c: P(x = 1) >= 0.9", "bad-chance", "x = 1", "`==`"),
        ("chance c: w <= x", "bad-chance", "w <= x", "P(event)"),
        ("chance c: P(w <= x) >= 95", "bad-level", "95", "0.95"),
        ("chance c: P(w <= x) <= 1", "bad-level", "1", "below 1"),
        ("random u ~ normal(1, 2)", "law-unnamed-argument", "normal(1, 2)", "variance ="),
        ("random u[t in T] ~ normal(mean = 0, sd = p[t])", "law-value", "p[t]", "t = 3"),
        ("random u[G] ~ mvnormal(0, 1)", "array-shape", "1", "2 by 2"),
        ("random u[g in G] ~ dirichlet([1, 2])", "array-shape", "[1, 2]", "without a name"),
        ("param q[G, T] = 1 random u[G] ~ discrete(q)", "array-shape", "q", "slice"),
        ("random u ~ 3", "expected-law", "3", "sd = 0"),
        ("random u ~ wasserstein(p, radius = auto)", "law-value", "auto", "number"),
        ("random u ~ wasserstein(p, 1, where = u <= 0)", "law-argument", "u <= 0", "every observation"),
        ("option sed = 1", "unknown-option", "sed", "`seed`"),
        ("option confidence = 99", "bad-option", "99", "0.99"),
        ("set S = 1..1e12", "too-large", "1..1e12", "limit"),
        ("set S = 1..9000 var u[S] let s = sum(u) let e[S] = s", "too-large", "s", "limit"),
        (
            "set S = 1..9000 var u[S] random r[S] ~ poisson(1) let e = sum(u) * sum(r)",
            "too-large",
            "sum(u) * sum(r)",
            "limit",
        ),
    ],
)
def test_an_error_names_its_place_and_cause(faults, text, code, marked, says):
    (fault,) = faults(HEAD + text)
    assert (fault.code, fault.span.text) == (code, marked)
    assert says in str(fault)


def test_independent_errors_come_together_and_have_no_echoes(faults):
    text = """set S = 1..n
    var x[S]
    param q = 1 / 0
    minimize sum(q * x[s] for s in S)
    constraint c: x[1] <= q
    option gap = -1"""
    assert [(fault.code, fault.span.line) for fault in faults(text)] == [
        ("unknown-name", 1),
        ("division-by-zero", 3),
        ("bad-option", 6),
    ]
