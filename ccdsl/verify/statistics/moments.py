"""Exact means of forms: term by term, factor by factor where those are independent, by formula or by quadrature."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from ccdsl.model.operators import OPERATORS, power
from ccdsl.verify.statistics.exact import Effort, Exact, NotExact, total
from ccdsl.verify.statistics.forms import Call, Form, Forms, independent_groups
from ccdsl.verify.statistics.integrals import Integral
from ccdsl.verify.statistics.linear import Hinge, copula_covariance, hinge_of, positive_part

_MOST_DEGREE = 8  # of a power that is multiplied out
_MOST_DEPENDENT = 8  # variables in a sum whose pairs are each integrated
_STEP_COST, _MOST_EXPANDING = 300, 6e6  # in evaluations
_DEEPEST = 50  # products within products, for which the stack has room

Factors = Counter[Form]


class Moments:
    """Each method raises `NotExact` where only sampling would do."""

    def __init__(self, forms: Forms, effort: Effort) -> None:
        self.forms, self.catalogue, self.effort = forms, forms.catalogue, effort
        self._known: dict[frozenset[tuple[Form, int]], Exact | None] = {}
        self._depth, self._expanding = 0, effort

    def integral(self, form: Form) -> Integral:
        return Integral(form, self.catalogue, self._expanding if self._depth > 1 else self.effort)

    def mean(self, form: Form) -> Exact:
        known, rest = self.mean_and_rest(form)
        if len(rest):
            raise NotExact
        return known

    def mean_and_rest(self, form: Form) -> tuple[Exact, Form]:
        """The mean of the terms for which it is exact, and the other terms."""
        parts, rest, undefined = [(1.0, Exact(form.constant))], [], []
        is_plain = math.isfinite(linear := self.catalogue.mean(form.linear))
        parts.append((1.0, Exact(linear if is_plain else 0.0)))
        for weight, term in self.forms.terms(self.forms.form(0.0, calls=form.calls) if is_plain else form):
            try:
                mean = self.of_product([(term, 1)])
            except NotExact:
                rest.append((weight, term))
                continue
            if math.isnan(mean.value):
                undefined.append((weight, term))
            else:
                parts.append((weight, mean))
        if undefined:  # a sum may have a mean though its terms have none
            together = self.forms.sum(undefined + rest)
            try:
                return total([*parts, (1.0, self.integral(together).mean())]), self.forms.form(0.0)
            except NotExact:
                return total(parts), together
        return total(parts), self.forms.sum(rest)

    def variance_and_rest(self, form: Form) -> tuple[Exact, Form]:
        """The variance of the independent parts for which it is exact, and the other parts."""
        if not form.calls and math.isfinite(variance := self.catalogue.covariance(form.linear, form.linear)):
            return Exact(max(variance, 0.0)), self.forms.form(0.0)
        parts, rest = [], []
        for part in self.forms.independent_parts(form):
            try:
                mean = self.mean(part)
                square = self.of_product([(self.forms.sum([(1.0, part)], -mean.value), 2)])
                parts.append((1.0, Exact(max(square.value, 0.0), square.error + mean.error**2, square.method)))
            except NotExact:
                rest.append((1.0, part))
        return total(parts), self.forms.sum(rest)

    def of_product(self, powers: Iterable[tuple[Form, int]]) -> Exact:
        """The mean of a product of whole powers."""
        if not self._depth:
            self._expanding = self.effort.part(_MOST_EXPANDING)
        scale, factors = self._flattened(powers)
        result = Exact(scale)
        for group in independent_groups(factors, lambda factor: factor.blocks):
            dependent = Counter({factor: factors[factor] for factor in group})
            result = result.times(self._remembered(dependent) if self._depth else self._outermost(dependent))
        return result

    def _outermost(self, factors: Factors) -> Exact:
        """A long recurrence is worked out from its innermost products, and then tried again."""
        pending = [factors]
        while pending:
            try:
                self._remembered(pending[-1])
                pending.pop()
            except _TooDeep as deep:
                pending.append(deep.args[0])
            except NotExact:
                pending.pop()
        return self._remembered(factors)

    def _flattened(self, powers: Iterable[tuple[Form, int]]) -> tuple[float, Factors]:
        """A number, and factors that are no products."""
        scale, factors, pending = np.float64(1.0), Factors(), [pair for pair in powers if pair[1]]
        while pending:
            form, count = pending.pop()
            if not len(form):
                scale *= np.float64(form.constant) ** count
            elif len(form) > 1 or form.constant:
                factors[form] += count
            else:
                ((weight, term),) = self.forms.terms(form)
                scale *= np.float64(weight) ** count
                if inner := [pair for call in term.calls for pair in self._factors_of(call)]:
                    pending += [(factor, count * times) for factor, times in inner]
                else:
                    factors[term] += count
        return float(scale), factors

    def _factors_of(self, call: Call) -> list[tuple[Form, int]]:
        first, last = call.arguments[0], call.arguments[-1]
        if call.operator.name == "product":
            return [(first, 1), (last, 1)]
        if call.operator.name == "divide" and not first.blocks & last.blocks:
            return [(first, 1), (self.forms.call(power(-1.0), last), 1)]
        return [(first, int(call.exponent))] if call.exponent in range(2, _MOST_DEGREE + 1) else []

    def _remembered(self, factors: Factors) -> Exact:
        if (key := frozenset(factors.items())) not in self._known:
            if self._depth > _DEEPEST:
                raise _TooDeep(factors)
            if self._depth:
                self._expanding.spend(_STEP_COST + 10 * sum(map(len, factors)))
            self._depth += 1
            try:
                self._known[key] = self._of_dependent(factors)
            except NotExact:
                self._known[key] = None
            finally:
                self._depth -= 1
        if (known := self._known[key]) is None:
            raise NotExact
        return known

    def _of_dependent(self, factors: Factors) -> Exact:
        listed = sorted(factors.elements(), key=lambda form: form.serial)
        if (known := self._by_formula(listed)) is not None:
            return known
        sums = [form for form in factors if len(form) + bool(form.constant) > 1]
        if len(listed) == 1 and sums and listed[0].calls:
            return self.mean(listed[0])
        whole = self.forms.form(1.0)
        for form, count in factors.items():
            whole = self.forms.call(OPERATORS["product"], whole, self.forms.call(power(float(count)), form))
        try:
            if sums and len(whole.blocks) > 2 and _is_polynomial(whole):
                return self._expanded(factors, sums)
        except NotExact:
            return self.integral(whole).mean()
        try:
            return self.integral(whole).mean()
        except NotExact:
            if sums:
                return self._expanded(factors, sums)
            return self._of_exponentials(listed)

    def _by_formula(self, listed: list[Form]) -> Exact | None:
        first, last = listed[0], listed[-1]
        if any(form.calls for form in listed):
            hinge: Hinge | None = hinge_of(self.forms, first) if len(listed) == 1 else None
            if hinge and (part := positive_part(self.catalogue, hinge.excess)) is not None:
                base = Exact(hinge.base.constant + self.catalogue.mean(hinge.base.linear))
                return known if math.isfinite((known := total([(1.0, base), (hinge.weight, part)])).value) else None
            exponent = self._exponent(listed)
            if exponent is None or exponent.calls or not self.catalogue.are_normal(exponent.linear):
                return None
            mean, variance = self.catalogue.mean(exponent.linear), self.catalogue.covariance(*[exponent.linear] * 2)
            return Exact(float(np.exp(exponent.constant + mean + variance / 2)))
        mean = first.constant + self.catalogue.mean(first.linear)
        if len(listed) > 2 and not all(self.catalogue.are_normal(form.linear) for form in listed):
            return None
        if len(listed) == 1 or not math.isfinite(mean):
            return Exact(mean) if math.isfinite(mean) else None
        if len(listed) == 2:
            covariance = Exact(self.catalogue.covariance(first.linear, last.linear))
            if math.isnan(covariance.value):
                covariance = copula_covariance(self.catalogue, first.linear, last.linear)
            known = total([(mean, Exact(last.constant + self.catalogue.mean(last.linear))), (1.0, covariance)])
            return known if math.isfinite(known.value) else None
        # Stein's lemma.
        others = Counter(listed[1:])
        terms = [(mean, self.of_product(others.items()))]
        for form, count in others.items():
            weight = count * self.catalogue.covariance(first.linear, form.linear)
            terms.append((weight, self.of_product((others - Counter([form])).items())))
        return total(terms)

    def _exponent(self, listed: list[Form]) -> Form | None:
        """The logarithm of a product of exponentials."""
        calls = [call for form in listed if len(form) == 1 and not form.constant for call in form.calls]
        if len(calls) < len(listed) or any(call.operator.name != "exp" for call in calls):
            return None
        return self.forms.sum((1.0, call.arguments[0]) for call in calls)

    def _of_exponentials(self, listed: list[Form]) -> Exact:
        """Each independent part of the exponent is centred, so that no factor overflows."""
        exponent = self._exponent(listed)
        if exponent is None or len(parts := self.forms.independent_parts(exponent)) < 2:
            raise NotExact
        centres = [float(np.nan_to_num(self.catalogue.mean(part.linear))) for part in parts]
        centred = (self.forms.sum([(1.0, part)], -centre) for part, centre in zip(parts, centres, strict=True))
        rest = self.of_product((self.forms.call(OPERATORS["exp"], part), 1) for part in centred)
        return rest.times(Exact(float(np.exp(exponent.constant + sum(centres)))))

    def _expanded(self, factors: Factors, sums: list[Form]) -> Exact:
        """The outermost sum is halved, and its power multiplied out by the binomial theorem."""
        form = max(sums, key=lambda form: (len(form.blocks), form.serial))
        count, terms = factors[form], self.forms.terms(form)
        if count > 2 * _MOST_DEGREE or (not form.calls and len(form) - len(form.blocks) >= _MOST_DEPENDENT):
            raise NotExact
        left, right = self.forms.sum(terms[: len(terms) // 2], form.constant), self.forms.sum(terms[len(terms) // 2 :])
        others = [pair for pair in factors.items() if pair[0] is not form]
        result = total(
            (math.comb(count, k), self.of_product([*others, (left, k), (right, count - k)])) for k in range(count + 1)
        )
        if math.isnan(result.value):  # the product may have a mean all the same
            raise NotExact
        return result


class _TooDeep(Exception):
    """Holds the factors of a product for which the stack has no room."""


def _is_polynomial(form: Form) -> bool:
    calls = (call for inner in form.within for call in inner.calls)
    return all(call.operator.name == "product" or call.exponent in range(2, _MOST_DEGREE + 1) for call in calls)
