"""A Pygments lexer for models. Pygments imports it whenever it looks for a language, so it loads nothing else."""

from typing import Any, ClassVar

from pygments import lexer
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

_by_groups: Any = lexer.bygroups  # its stub has no types

_NAME = r"[^\W\d][\w\u0300-\u036f]*"
_END = r"(?![\w\u0300-\u036f])"
_RESERVED = "set|param|random|var|let|minimize|maximize|constraint|chance|option|using|for|if|then|else"
_FUNCTIONS = (
    "CVaR|E|P|VaR|abs|all|any|ceil|cos|count|difference|exp|first|floor|intersection|last|log|max|min|mod|next|norm|"
    "position|previous|prod|quantile|read|sin|size|sqrt|stdev|sum|tan|tanh|union|variance"
)
_DISTRIBUTIONS = (
    "bernoulli|beta|binomial|bounded|cauchy|chi_square|copula|dirichlet|discrete|discrete_uniform|empirical|"
    "exponential|fit|gamma|geometric|gev|gumbel|laplace|logistic|lognormal|mixture|moments|mvlognormal|mvnormal|mvt|"
    "negative_binomial|normal|pareto|pert|poisson|rayleigh|samples|student_t|triangular|truncated|uniform|wasserstein|"
    "weibull"
)
_TEXT = r""""[^"\n]*"|'[^'\n]*'|[\u201c\u201d\u201e][^\u201c\u201d"\n]*[\u201c\u201d"]|\u2018[^\u2019\n]*\u2019"""


class CcmLexer(lexer.RegexLexer):
    """The modelling language of ccdsl."""

    name = "ccdsl model"
    aliases: ClassVar[list[str]] = ["ccm"]
    filenames: ClassVar[list[str]] = ["*.ccm"]
    mimetypes: ClassVar[list[str]] = ["text/x-ccm"]

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"[\s\u200b\ufeff]+", Whitespace),
            (r"#[^\r\n]*", Comment.Single),
            (_TEXT, String),
            (r"([0-9]+(\.(?!\.)[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,4})?%?", Number),
            (rf"(using)(\s+)({_NAME})", _by_groups(Keyword, Whitespace, Name.Function)),
            (
                rf"(option)(\s+)(method)(\s*)(=)(\s*)({_NAME})",
                _by_groups(Keyword, Whitespace, Name, Whitespace, Operator, Whitespace, Name.Function),
            ),
            (rf"({_RESERVED}){_END}", Keyword),
            (rf"(and|or|not|in){_END}", Operator.Word),
            (rf"(integer|binary|recourse){_END}(?!\s*[\[=])", Keyword.Type),
            (rf"({_DISTRIBUTIONS})(?=\s*\()", Name.Class),
            (rf"({_FUNCTIONS})(?=\s*\()", Name.Builtin),
            (_NAME, Name),
            (r"[()\[\]{},:;]", Punctuation),
            (r"\.\.|[<>=!]=|\S", Operator),
        ]
    }
