"""Names from other languages and from textbooks, each with what to write here."""


def _by_word(hints: dict[str, str]) -> dict[str, str]:
    return {word: hint for words, hint in hints.items() for word in words.split()}


PROBABILITIES = ("p", "pr", "prob", "probability", "\u2119")

_FUNCTIONS = _by_word(
    {
        "len card length count": "write `size(...)`",
        "range": "write `1..n`, which includes both ends",
        "ln": "write `log(...)`, which is the natural logarithm",
        "log10 log2": "write `log(x) / log(10)` for the base 10",
        "pow power": "write `a^b`",
        "square": "write `x^2`",
        "ord": "an index over `1..n` is itself a number",
        "round int": "write `floor(x + 0.5)`",
        "smin": "write `min(... for i in I)`",
        "smax": "write `max(... for i in I)`",
        "forall": "write `all(... for i in I)`",
        "dot sumproduct": "write `sum(c[i] * x[i] for i in I)`",
        "e ev mean expect expected expectation": "the mean of a random expression is `E(...)`",
        "avg average": "write `sum(p) / size(p)` for data, or `E(...)` for a random expression",
        "read_csv read_excel load csv": 'write `read("file.csv", column = "name")`',
        " ".join(PROBABILITIES): "write `P(...)`, in a `chance` statement",
    }
)
_NAMES = _by_word(
    {
        "infinity inf": "write `inf`",
        "true false": "write 1 for true and 0 for false",
    }
)
_DISTRIBUTIONS = _by_word(
    {
        "n norm gauss gaussian": "write `normal(mean = ..., sd = ...)`, or `variance = ...` in place of `sd`",
        "u unif": "write `uniform(low, high)`",
        "exp expon": "write `exponential(mean = ...)`, or `exponential(rate = ...)`",
        "t student": "write `student_t(df, loc, scale)`",
        "b bin binom": "write `binomial(n, p)`",
        "mvn multivariate_normal multinormal": "write `mvnormal(mean, cov)`",
        "choice categorical": "write `discrete(values, probs)`",
        "read": 'write `empirical("file.csv")` if the rows are the whole distribution, '
        'or `samples("file.csv")` if they are a sample from it',
    }
)


def instead_of_function(name: str) -> str:
    return _FUNCTIONS.get(name.lower(), "")


def instead_of_name(name: str) -> str:
    if name in ("E", "P", "Pr", "sum"):
        return f"write `{name.replace('Pr', 'P')}(...)` with parentheses"
    return _NAMES.get(name.lower(), "")


def instead_of_distribution(name: str) -> str:
    return _DISTRIBUTIONS.get(name.lower(), "")
