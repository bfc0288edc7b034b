"""The errors and the size limits of elaboration."""

from ccdsl.diagnostics import Diagnostic, InputError, Span

MAX_ENTRIES = 10_000_000  # index combinations or terms in one expression
MAX_CANDIDATES = 200_000_000  # index combinations that an `if` may filter
MAX_STORED = 40_000_000  # entries and terms in the whole model
MAX_NODES = 1_000_000  # in the expression graph
MAX_COMPONENTS = 2_000  # of one mixture


class AlreadyReported(Exception):
    """The statement uses a name whose own declaration failed."""


def error(code: str, message: str, span: Span | None, hint: str = "", where: str = "") -> InputError:
    return InputError(Diagnostic(code, message, span, hint, where))


def clash(code: str, message: str, span: Span, earlier: Span, hint: str = "") -> InputError:
    """An error about something that is given twice, which points at both places."""
    return InputError(Diagnostic(code, message, span, hint, related=((earlier, "the first one"),)))


def check_size(count: float, things: str, span: Span, limit: int = MAX_ENTRIES) -> None:
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
        message = f"this needs {shown} {things}, and the limit is {limit:,}"
        raise error("too-large", message, span, "use smaller sets, or index only the combinations that exist")


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 'es' if thing.endswith('x') else 's'}"


def quoted(span: Span) -> str:
    """The source text, on one short line."""
    text = " ".join(span.text[:200].split())
    return f"`{text if len(text) <= 50 else text[:47] + '...'}`"
