"""Expression trees that can be written as model text and evaluated with numpy."""

from dataclasses import dataclass

import numpy as np

_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "max": np.maximum, "min": np.minimum}


class NotAffine(Exception):
    """The expression is nonlinear in its random variables."""


@dataclass(frozen=True, eq=False)
class Expression:
    """`operator` is number, variable, random, statistic, +, *, /, ^ or a function's name. A leaf has a `label`."""

    operator: str
    operands: tuple = ()
    label: object = None  # a number, a name, an exponent or a `Measure`

    __array_ufunc__ = None  # makes numpy's scalars defer to the operators below

    def __add__(self, other):
        return total([self, other])

    def __radd__(self, other):
        return total([other, self])

    def __sub__(self, other):
        return total([self, -other])

    def __rsub__(self, other):
        return total([other, -self])

    def __neg__(self):
        return -1 * self

    def __mul__(self, other):
        return Expression("*", (self, as_expression(other)))

    def __rmul__(self, other):
        return Expression("*", (as_expression(other), self))

    def __truediv__(self, other):
        return Expression("/", (self, as_expression(other)))

    def __rtruediv__(self, other):
        return Expression("/", (as_expression(other), self))

    def __pow__(self, exponent):
        return Expression("^", (self,), float(exponent))

    def __le__(self, other):
        return Comparison(self, "<=", as_expression(other))

    def __lt__(self, other):
        return Comparison(self, "<", as_expression(other))

    def __ge__(self, other):
        return Comparison(self, ">=", as_expression(other))

    def __gt__(self, other):
        return Comparison(self, ">", as_expression(other))

    def equals(self, other):
        return Comparison(self, "==", as_expression(other))

    def names(self, kind):
        """The names of the leaves of one kind: variable or random."""
        return {self.label} if self.operator == kind else set().union(*(part.names(kind) for part in self.operands))

    def text(self, spelling):
        """`spelling` gives the text for each name."""
        parts = [part.text(spelling) for part in self.operands]
        match self.operator:
            case "number":
                return repr(self.label) if self.label >= 0 else f"({self.label!r})"
            case "variable" | "random":
                return spelling[self.label]
            case "statistic":
                return self.label.text(spelling)
            case "+":
                return f"({' + '.join(parts)})"
            case "*":
                return " * ".join(parts)
            case "/":
                return f"({parts[0]} / ({parts[1]}))"
            case "^":
                return f"({parts[0]})^({self.label!r})"
        return f"{self.operator}({', '.join(parts)})"

    def value(self, values):
        """NaN or infinite where it is undefined. The values may be arrays."""
        return self.value_and_size(values, {})[0]

    @np.errstate(all="ignore")
    def value_and_size(self, values, sizes):
        """The size is the sum of the absolute terms, as in docs/check.md. `sizes` overrides those of the leaves."""
        if self.operator == "number":
            return np.float64(self.label), abs(self.label)
        if self.operator == "statistic":
            value = np.float64(self.label.value(values))
            return value, abs(value) + self.label.size
        if not self.operands:
            return np.asarray(values[self.label]) * 1.0, sizes.get(self.label, np.abs(values[self.label]))
        parts, part_sizes = zip(*(part.value_and_size(values, sizes) for part in self.operands), strict=True)
        match self.operator:
            case "+":
                return sum(parts), sum(part_sizes)
            case "*":
                return parts[0] * parts[1], part_sizes[0] * part_sizes[1]
            case "/":
                return _defined(parts[0] / parts[1]), part_sizes[0] / np.abs(parts[1])
            case "^":
                power = _defined(parts[0] ** self.label)
                return power, part_sizes[0] ** self.label if self.label >= 1 else np.abs(power)
            case "max" | "min":
                return _FUNCTIONS[self.operator](*parts), np.maximum(*part_sizes)
            case "log":
                logarithm = _defined(np.log(parts[0]))
                return logarithm, np.abs(logarithm) + 1
        image = _FUNCTIONS[self.operator](*parts)
        return image, np.abs(image)

    def affine(self, values, sizes):
        """For each random variable its coefficient and that coefficient's size. The constant is under None."""
        if not self.names("random"):
            return {None: np.array(self.value_and_size(values, sizes), float)}
        if self.operator == "random":
            return {self.label: np.ones(2)}
        forms = [part.affine(values, sizes) for part in self.operands]
        if self.operator == "+":
            return {key: sum(form.get(key, 0) for form in forms) for key in dict.fromkeys(k for f in forms for k in f)}
        certain = [set(form) == {None} for form in forms]
        if self.operator == "*" and any(certain):
            factor, form = forms if certain[0] else forms[::-1]
            return {key: factor[None] * term for key, term in form.items()}
        if self.operator == "/" and certain[1]:
            divisor = forms[1][None][0] or np.nan
            return {key: term / [divisor, abs(divisor)] for key, term in forms[0].items()}
        raise NotAffine

    def gradient(self, point):
        """By complex steps, which are exact to rounding for smooth expressions."""
        return np.array([np.imag(self.value(point | {name: at + 1e-30j})) * 1e30 for name, at in point.items()])


@dataclass(frozen=True, eq=False)
class Comparison:
    left: Expression
    relation: str
    right: Expression

    @property
    def excess(self):
        """Positive where an inequality is broken."""
        return self.right - self.left if ">" in self.relation else self.left - self.right

    @property
    def strict(self):
        return self.relation in ("<", ">")


@dataclass(frozen=True, eq=False)
class AtLeast:
    """So many of its parts hold. Each is a comparison, or another such."""

    needed: int
    parts: tuple


def comparisons_in(part):
    return [one for inner in part.parts for one in comparisons_in(inner)] if isinstance(part, AtLeast) else [part]


def _defined(values):
    """A pole stays undefined, also inside a function that maps infinity to a number."""
    return np.where(np.isfinite(values), values, np.nan)


def as_expression(term):
    return term if isinstance(term, Expression) else Expression("number", label=float(term))


def variable(name):
    return Expression("variable", label=name)


def random(name):
    return Expression("random", label=name)


def total(terms):
    terms = [as_expression(term) for term in terms]
    flat = [part for term in terms for part in (term.operands if term.operator == "+" else (term,))]
    return Expression("+", tuple(flat)) if len(flat) > 1 else flat[0] if flat else as_expression(0)


def dot(weights, terms):
    return total(w * term for w, term in zip(weights, terms, strict=True) if isinstance(w, Expression) or w)


def _function(name):
    return lambda *operands: Expression(name, tuple(map(as_expression, operands)))


log, exp, sqrt, maximum, minimum = map(_function, _FUNCTIONS)
