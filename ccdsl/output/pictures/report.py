"""A self-contained HTML report: the results, their pictures and the model."""

from __future__ import annotations

from base64 import b64encode
from pathlib import PurePath
from typing import TYPE_CHECKING

from pygments import highlight
from pygments.formatters import HtmlFormatter

from ccdsl import __version__
from ccdsl.api.result import Result
from ccdsl.api.studies import Comparison, Sweep
from ccdsl.diagnostics import InputError
from ccdsl.editor.highlighting import CcmLexer
from ccdsl.output.pictures.files import picture_file
from ccdsl.output.pictures.plotting import KINDS, plot
from ccdsl.output.report.web_page import STYLE, findings_html, html_text

if TYPE_CHECKING:
    from ccdsl.model import Model

Solved = Result | Comparison | Sweep

_LONGEST_MODEL = 200_000  # characters; beyond it a model is mostly data
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CAPTIONS = {
    "rows": "An inequality is violated where its slack is negative, to the left of the line at 0.",
    "shares": "The method meets a joint constraint by allocating part of the risk to each inequality.",
    "region": "The darker area is the model as written, not a method's approximation of it.",
    "cost": "The bad tail begins at the VaR, and the CVaR is its mean.",
}
_STYLE = """\
body{font:16px/1.5 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:56rem;margin:0 auto;padding:1rem}
h1{font-size:1.6rem;margin:.5rem 0;overflow-wrap:anywhere}
h2{font-size:1.25rem;margin:2rem 0 .5rem;border-bottom:2px solid #0072b2}
nav a{color:#0072b2;margin-right:1rem}
.wide{background:linear-gradient(#fff,#fff) right/1rem 100% no-repeat local,
 linear-gradient(to left,#0004,#0000) right/1rem 100% no-repeat scroll}
figure{margin:1.5rem 0}
img{display:block;max-width:100%}
figcaption,footer{color:#555;font-size:.9rem}
footer{margin-top:2rem}
.model{background:#f6f7f9;padding:.1rem 1rem;border-radius:4px;font-size:.85rem}
.model pre{white-space:pre-wrap;overflow-wrap:anywhere;text-indent:2.6em hanging each-line}
.model .linenos{color:#767676;margin-right:1em;user-select:none}
.model .k,.model .ow,.model .kt{color:#005a8e;font-weight:600}
.model .c1{color:#666;font-style:italic}
.model .m,.model .s{color:#a84800}
.model .nb,.model .nc,.model .nf{color:#00704f}
@media print{nav{display:none}figure{break-inside:avoid}}
@media(max-width:32rem){.ccdsl table{font-size:.75rem}body .ccdsl :is(td,th){padding:.25em}.model{font-size:.7rem}}
"""


def report_page(subject: Solved) -> bytes:
    model = next((result._model for result in _results(subject) if result._model), None)
    name, text = _source_of(model)
    sections = {"Results": findings_html(subject), "Pictures": _pictures(subject), "Model": _highlighted(text)}
    sections = {title: body for title, body in sections.items() if body}
    links = " ".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections)
    body = "\n".join(f'<h2 id="{title.lower()}">{title}</h2>\n{section}' for title, section in sections.items())
    return f"""\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{html_text(name)}</title>
<style>
{_STYLE}{STYLE}</style>
</head>
<body>
<h1>{html_text(name)}</h1>
{_replaced(subject)}<nav>{links}</nav>
{body}
<footer>Written by ccdsl {__version__}.</footer>
</body>
</html>
""".encode(errors="backslashreplace")


def _results(subject: Solved) -> list[Result]:
    if isinstance(subject, Result):
        return [subject]
    return list(filter(None, subject.results if isinstance(subject, Sweep) else (row.result for row in subject.rows)))


def _source_of(model: Model | None) -> tuple[str, str]:
    if model is None or model.source is None:
        return "ccdsl report", ""
    return PurePath(model.source.name).name, model.source.text


def _replaced(subject: Solved) -> str:
    """A paragraph on the params that were replaced, without which the page would show a model that was not solved."""
    model = next((result._model for result in _results(subject) if result._model), None)
    swept = subject.name if isinstance(subject, Sweep) else None
    changes = [f"{name} = {value}" for name, value in (model.replaced if model else ()) if name != swept]
    if not changes:
        return ""
    return f"<p>Solved with <code>{html_text(', '.join(changes))}</code>, which overrides the text below.</p>\n"


def _highlighted(text: str) -> str:
    if not text:
        return ""
    shown = highlight(text[:_LONGEST_MODEL], CcmLexer(stripnl=False), HtmlFormatter(cssclass="model", linenos="inline"))
    return shown + f"<p>These are the first {_LONGEST_MODEL:,} characters.</p>" * (len(text) > _LONGEST_MODEL)


def _pictures(subject: Solved) -> str:
    if any(result.interrupted for result in _results(subject)) or subject.interrupted:
        return "<p>This page has no pictures, because the solve was interrupted.</p>"
    kinds = KINDS if isinstance(subject, Result) else (None, "region")
    return "\n".join(filter(None, (_figure(subject, kind) for kind in kinds)))


def _figure(subject: Solved, kind: str | None) -> str:
    try:
        picture = plot(subject, kind)
    except InputError:  # it has nothing of this kind to draw
        return ""
    content = b64encode(picture_file(picture, ".svg")[0]).decode()
    title = picture.get_suptitle().replace(r"\$", "$").replace("\n", " ")
    caption = f"<figcaption>{html_text(_CAPTIONS[kind])}</figcaption>" if kind else ""
    return f'<figure><img alt="{html_text(title)}" src="data:image/svg+xml;base64,{content}">{caption}</figure>'
