"""The Pygments lexer and the TextMate grammar, held to the language and to each other."""

import json
import re

import pytest
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String

from ccdsl.frontend.elaborate.functions import _NAMES as FUNCTIONS
from ccdsl.model.distributions.catalogue import SIGNATURES
from ccdsl.resources import bundled
from ccdsl.solving.registry import METHODS

LARK = re.sub(r"//.*", "", (bundled("grammar") / "ccm.lark").read_text(encoding="utf-8").partition("\nNAME:")[0])
KEYWORDS = set(re.findall(r'"([a-z]+)"', LARK))
RULES = json.loads((bundled("grammar") / "ccm.tmLanguage.json").read_text(encoding="utf-8"))["patterns"]
LEXER = get_lexer_by_name("ccm")
SCOPES = {
    "comment.line.number-sign.ccm": Comment.Single,
    "string.quoted.ccm": String,
    "constant.numeric.ccm": Number,
    "keyword.control.ccm": Keyword,
    "keyword.operator.word.ccm": Operator.Word,
    "keyword.operator.ccm": Operator,
    "storage.modifier.ccm": Keyword.Type,
    "support.class.ccm": Name.Class,
    "support.function.ccm": Name.Builtin,
    "entity.name.function.ccm": Name.Function,
    "variable.other.ccm": Name,
    "punctuation.ccm": Punctuation,
}


def by_pygments(text):
    return [(word, kind) for kind, word in LEXER.get_tokens(text) if word.strip() and kind is not Name]


def by_textmate(text):
    """As an editor does it: line by line, the rule that matches earliest, and of those the first."""
    pairs = []
    for line in text.splitlines():
        place = 0
        while matches := [(m, rule) for rule in RULES if (m := re.compile(rule["match"]).search(line, place))]:
            match, rule = min(matches, key=lambda pair: pair[0].start())
            pairs += [
                (match[int(group)], SCOPES[capture["name"]])
                for group, capture in rule.get("captures", {0: rule}).items()
            ]
            place = match.end()
    return [pair for pair in pairs if pair[1] is not Name]


both = pytest.mark.parametrize("tokens", [by_pygments, by_textmate])


def test_pygments_knows_the_files():
    assert type(get_lexer_for_filename("plan.ccm")) is type(LEXER)


@both
def test_every_keyword_and_only_whole_words(tokens):
    assert len(KEYWORDS) >= 18
    for word in KEYWORDS:
        assert tokens(word) in ([(word, Keyword)], [(word, Operator.Word)])
        assert tokens(f"{word}_x x{word} {word}é") == []


@both
def test_distributions_functions_and_methods_by_their_place(tokens):
    for kind, names in ((Name.Class, SIGNATURES), (Name.Builtin, (*FUNCTIONS, "P", "all", "any"))):
        for name in names:
            assert tokens(f"{name}(")[0] == (name, kind)
            assert tokens(name) == []  # it may name a param
    for name in METHODS:
        assert tokens(f"using {name}")[-1] == tokens(f"option method = {name}")[-1] == (name, Name.Function)


def test_no_word_is_coloured_that_the_language_lacks():
    patterns = [rule["match"] for rule in RULES] + [rule[0] for rule in LEXER.tokens["root"]]
    listed = {
        word for text in patterns for words in re.findall(r"[(:](\w+(?:\|\w+)+)\)", text) for word in words.split("|")
    }
    assert listed == {*KEYWORDS, *SIGNATURES, *FUNCTIONS, "P", "all", "any", "integer", "binary", "recourse"}


@both
def test_numbers_ranges_text_and_comments(tokens):
    assert tokens('1..2.5e-3% "a # b" # set "c"') == [
        *(("1", Number), ("..", Operator), ("2.5e-3%", Number)),
        *(('"a # b"', String), ('# set "c"', Comment.Single)),
    ]


def test_the_two_agree_on_every_bundled_model():
    models = [path.read_text(encoding="utf-8") for path in sorted(bundled("models").glob("*.ccm"))]
    assert models
    for text in models:
        assert by_pygments(text) == by_textmate(text)
