"""A model in one presentation: its text, and the way from a result's variables back to natural units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tests.benchmarks.generated.distributions import listed
from tests.benchmarks.generated.expressions import AtLeast
from tests.benchmarks.generated.model import Event, Model
from tests.benchmarks.generated.presentation import Presentation


@dataclass(frozen=True, eq=False)
class Instance:
    seed: int
    family: str
    template: str
    model: Model
    presentation: Presentation

    @cached_property
    def text(self):
        model = self.model
        statements = [f"constraint k{i}: {self._comparison(each)}" for i, each in enumerate(model.constraints)]
        statements += [f"constraint r{i}: {self._comparison(each)}" for i, each in enumerate(model.second_stage)]
        using = f" using {model.method}" if model.method else ""
        for i, chance in enumerate(model.chances):
            statements.append(f"chance c{i}: {self._event(chance.event)} >= {chance.level!r}{using}")
        if model.objective is not None:
            factor = self.presentation.objective_factor
            is_event = isinstance(model.objective, Event)
            goal = self._event(model.objective) if is_event else self._times(factor, model.objective)
            statements.insert(0, f"{'minimize' if model.sign * factor > 0 else 'maximize'} {goal}")
        declarations = [*map(self._random_statement, model.randoms), *self._var_statements()]
        declarations += [f"var {name} >= 0, recourse{', integer' * whole}" for name, whole in model.recourse.items()]
        return "\n".join([*self._ordered(declarations), *self._ordered(statements), ""])

    def natural(self, variables):
        """The point in natural units, and the size of each variable's terms as written."""
        point, sizes = {}, {}
        for name, (statement, label) in self._places.items():
            term = self._unit(name) * (variables[statement] if label is None else variables[statement][label])
            point[name], sizes[name] = term - self._shift(name), abs(term) + abs(self._shift(name))
        return point, sizes

    def written(self, point):
        """A natural point as a result would hold it."""
        variables = {}
        for name, (statement, label) in self._places.items():
            if label is None:
                variables[statement] = self._written(name, point[name])
            else:
                variables.setdefault(statement, {})[label] = self._written(name, point[name])
        return variables

    def bounds(self, name):
        variable = self.model.variables[name]
        return self.presentation.bounds.get(name, (variable.low, variable.high))

    def _unit(self, name):
        return self.presentation.units.get(name, 1.0)

    def _shift(self, name):
        return self.presentation.shifts.get(name, 0.0)

    def _written(self, name, value):
        return float((value + self._shift(name)) / self._unit(name))

    def _ordered(self, items):
        items, order = list(items), self.presentation.order
        return items if order is None else [items[k] for k in np.random.default_rng(order).permutation(len(items))]

    @cached_property
    def _places(self):
        """Each variable's `var` statement, and its label there."""
        places, counts = {}, {"x": 0, "n": 0}
        for name in self._ordered(self.model.variables):
            statement = "n" if self.model.variables[name].integer else "x"
            counts[statement] += 1
            places[name] = (statement, counts[statement]) if self.presentation.indexed else (name, None)
        return places

    @cached_property
    def _spelling(self):
        written = {name: place if k is None else f"{place}[{k}]" for name, (place, k) in self._places.items()}
        spelling = {name: name for name in self.model.recourse}
        for name, text in written.items():
            text = text if self._unit(name) == 1 else f"{self._unit(name)!r} * {text}"
            spelling[name] = f"({text} + ({-self._shift(name)!r}))" if self._shift(name) else text
        for name in self.model.randoms:
            factor = "" if self._unit(name) == 1 else f"{self._unit(name)!r} * "
            spelling |= {entry: factor + entry for entry in self.model.entries(name)}
        return spelling

    def _var_statements(self):
        for statement in dict.fromkeys(place for place, _ in self._places.values()):
            names = [name for name, (place, _) in self._places.items() if place == statement]
            lows, highs = zip(*([self._written(name, end) for end in self.bounds(name)] for name in names), strict=True)
            spell = listed if self.presentation.indexed else lambda ends: repr(ends[0])
            traits = [
                f"{sign} {spell(ends)}" for sign, ends in ((">=", lows), ("<=", highs)) if np.isfinite(ends).any()
            ]
            traits += ["integer"] * self.model.variables[names[0]].integer
            index = f"[1..{len(names)}]" if self.presentation.indexed else ""
            yield f"var {statement}{index} {', '.join(traits)}".strip()

    def _random_statement(self, name):
        distribution = self.model.randoms[name]
        text, size = distribution.text(1 / self._unit(name)), distribution.size
        if distribution.is_table:
            table = f"param table_{name}[1..{len(distribution.atoms[1])}, 1..{size}] = {text}"
            return f"{table}\nrandom {name}[1..{size}] ~ empirical(table_{name})"
        return f"random {name}{f'[1..{size}]' * (size > 1)} ~ {text}"

    def _times(self, factor, expression):
        return (expression if factor == 1 else factor * expression).text(self._spelling)

    def _at_least(self, event):
        parts = list(map(self._comparison, self._ordered(event.parts)))
        if event.needed in (1, len(parts)):
            return "(" + (" or " if event.needed == 1 else " and ").join(parts) + ")"
        chosen = " else ".join([*(f"if i == {k} then {part}" for k, part in enumerate(parts[:-1])), parts[-1]])
        return f"count({chosen} for i in 0..{len(parts) - 1}) >= {event.needed}"

    def _comparison(self, comparison):
        if isinstance(comparison, AtLeast):
            return self._at_least(comparison)
        factor = self.presentation.factors.get(comparison, 1.0)
        return f"{self._times(factor, comparison.left)} {comparison.relation} {self._times(factor, comparison.right)}"

    def _event(self, event):
        return "P(" + "\n  and ".join(map(self._comparison, self._ordered(event.inequalities))) + ")"
