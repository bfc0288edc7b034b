"""The words and signs of the language."""

from lark import Token

from ccdsl.diagnostics import SourceText, Span

END = "$END"
STRAY = "STRAY"

EXAMPLES = {
    "set": "set Item = {a, b, c}",
    "param": "param cost[Item] = [1, 2, 3]",
    "random": "random demand ~ normal(mean = 100, sd = 10)",
    "var": "var x[Item] >= 0, <= 10, integer",
    "let": "let total = sum(x[i] for i in Item)",
    "minimize": "minimize cost: 2 * x + y",
    "maximize": "maximize profit: 2 * x + y",
    "constraint": "constraint name: x + y <= 10",
    "chance": "chance name: P(demand <= x) >= 0.95",
    "option": "option seed = 1",
}
STATEMENT_WORDS = tuple(EXAMPLES)
RESERVED = (*STATEMENT_WORDS, "using", "for", "in", "if", "then", "else", "and", "or", "not")

# Signs from other languages and from typeset text that can mean only one thing.
SYNONYMS = {
    "**": "^",
    **dict.fromkeys("\u2264\u2266\u2a7d", "<="),
    **dict.fromkeys("\u2265\u2267\u2a7e", ">="),
    "\u2260": "!=",
    "\u2208": "in",
    "\u223c": "~",
    **dict.fromkeys("\u2212\u2013", "-"),
    **dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*"),
    "\u00f7": "/",
}


def span_of(source: SourceText, token: Token) -> Span:
    return Span(source, token.start_pos or 0, token.end_pos or 0)
