"""Names from other languages and from textbooks, each with what to write here."""


def _by_word(hints: dict[str, str]) -> dict[str, str]:
    return {word: hint for words, hint in hints.items() for word in words.split()}


PROBABILITIES = ("p", "pr", "prob", "probability", "\u2119")

_FUNCTIONS = _by_word(
    {
        "len card length": "write `size(...)`",
        "range": "write `1..n`, which includes both ends",
        "ln": "write `log(...)`, which is the natural logarithm",
        "log10 log2": "write `log(x) / log(10)` for the base 10",
        "pow power": "write `a^b`",
        "square": "write `x^2`",
        "ord index pos": "write `position(t, S)`, which counts from 1",
        "prev pred lag": "write `previous(t, S)`",
        "succ lead": "write `next(t, S)`",
        "prevw nextw": "write `previous(t, S, cyclic = true)` or `next(t, S, cyclic = true)`",
        "inter intersect": "write `intersection(A, B)`",
        "diff setdiff": "write `difference(A, B)`",
        "hypot norm2": "write `norm([a, b])`",
        "sinh cosh": "write `(exp(x) - exp(-x)) / 2` for sinh, and the same with `+` for cosh",
        "cot": "write `cos(x) / sin(x)`",
        "radians deg2rad": "write `x * pi / 180`",
        "round int": "for data write `floor(x + 0.5)`; a variable is declared `integer`",
        "smin": "write `min(... for i in I)`",
        "smax": "write `max(... for i in I)`",
        "forall": "write `all(... for i in I)`",
        "dot sumproduct": "write `sum(c[i] * x[i] for i in I)`",
        "e ev mean expect expected expectation": "the mean of a random expression is `E(...)`",
        "var": "write `variance(...)` for the variance, or `VaR(loss, 0.95)` for the value at risk",
        "sd std stddev std_dev sigma": "write `stdev(...)`",
        "cvar avar tvar es expected_shortfall superquantile": "write `CVaR(loss, 0.95)`",
        "percentile median": "write `quantile(..., 0.5)`, with a level between 0 and 1",
        "cov covariance": "write `E(a * b) - E(a) * E(b)`",
        "pos_part positive_part relu": "write `max(..., 0)`",
        "avg average": "write `sum(p) / size(p)` for data, or `E(...)` for a random expression",
        "read_csv read_excel load csv": 'write `read("file.csv", column = "name")`',
        " ".join(PROBABILITIES): "write `P(...)`",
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
        "lognorm lnorm log_normal": "write `lognormal(mu = ..., sigma = ...)`, or `lognormal(mean = ..., sd = ...)`",
        "erlang": "write `gamma(shape = k, rate = ...)`",
        "weibull_min": "write `weibull(shape, scale)`",
        "gumbel_r gumbel_max extreme_value ev1": "write `gumbel(loc, scale)`, which is the distribution of a maximum",
        "gumbel_l gumbel_min": "a minimum is `-w`, where `random w ~ gumbel(...)` has the opposite `loc` or `mean`",
        "genextreme generalized_extreme_value generalised_extreme_value": "write `gev(loc, scale, xi = ...)`; "
        "the shape `c` of SciPy is `-xi`",
        "frechet invweibull": "for the shape a and the scale s write `gev(loc = s, scale = s / a, xi = 1 / a)`",
        "lomax": "it is `w - s`, where `random w ~ pareto(shape = ..., scale = s)`",
        "gpd genpareto generalized_pareto generalised_pareto": "for a positive xi it is `loc + w - scale / xi`, "
        "where `random w ~ pareto(shape = 1 / xi, scale = scale / xi)`",
        "chi2 chisq chisquare chisquared chi_squared": "write `chi_square(df)`",
        "betapert beta_pert": "write `pert(low, mode, high)`",
        "tri triang triangle": "write `triangular(low, mode, high)`",
        "pois": "write `poisson(mean)`",
        "nb nbinom negbin negbinom neg_binomial pascal": "write `negative_binomial(mean = ..., sd = ...)`, "
        "or `negative_binomial(successes = ..., p = ..., counts = failures)`",
        "geo geom": "write `geometric(p, counts = trials)` to start at 1, or `counts = failures` to start at 0",
        "randint duniform dunif uniform_int integer_uniform uniform_discrete": "write `discrete_uniform(low, high)`, "
        "which includes both ends",
        "truncnorm truncated_normal": "write `truncated(normal(mean = ..., sd = ...), low, high)`",
        "halfnormal half_normal halfnorm": "write `truncated(normal(mean = 0, sd = ...), low = 0)`",
        "multivariate_t": "write `mvt(df, loc, shape)`",
        "gaussian_copula normal_copula nataf norta": "write `copula(marginals, corr)`",
        "t_copula student_copula": "write `copula(marginals, corr, df)`",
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
