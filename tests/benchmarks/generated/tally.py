"""The totals of many judgements, and whether the product passes."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from tests.benchmarks.generated.judge import FAULTS

CONFIDENCE = 0.99  # the product's default, which no generated model changes
SIGNIFICANCE = 1e-3  # of the test that statistical claims fail too often
FLOOR = 0.8  # the share of models that must get the strongest true status


@dataclass
class Tally:
    floor: float = FLOOR
    records: list = field(default_factory=list)

    def add(self, instance, claim, judgement):
        self.records.append((instance.seed, instance.family, claim, judgement))

    @property
    def decided(self):
        """The share of models with neither a fault nor a shortfall."""
        return np.mean([not (judgement.faults or judgement.shortfall) for *_, judgement in self.records])

    def seeds_with(self, fault):
        return list(dict.fromkeys(seed for seed, *_, judgement in self.records if fault in judgement.faults))

    def statistical(self, kind):
        """How many such claims were wrong, and how many were made."""
        right = [judgement.statistical[kind] for *_, judgement in self.records if kind in judgement.statistical]
        return len(right) - sum(right), len(right)

    def failures(self):
        """The reasons why the product fails."""
        reasons = [fault for fault in FAULTS if self.seeds_with(fault)]
        for kind in ("bound", "point", "interval"):
            wrong, made = self.statistical(kind)
            if stats.binom.sf(wrong - 1, made, 1 - CONFIDENCE) < SIGNIFICANCE:
                reasons.append(f"statistical {kind}s are wrong too often")
        return reasons + ["too few models are decided"] * bool(self.decided < self.floor)

    def lines(self):
        yield f"{'family':20} models decided faulty  shortfalls"
        for family in dict.fromkeys(family for _, family, *_ in self.records):
            yield _line(family, [judgement for _, name, _, judgement in self.records if name == family])
        yield _line("all", [judgement for *_, judgement in self.records])
        yield "\nstatuses: " + _counted(claim.status for _, _, claim, _ in self.records)
        for fault in FAULTS:
            seeds = self.seeds_with(fault)
            yield f"{fault}: {len(seeds)}" + f" (seeds {' '.join(map(str, seeds))})" * bool(seeds)
        for kind in ("bound", "point", "interval"):
            yield "statistical {}s: {} of {} wrong, where 1% may be".format(kind, *self.statistical(kind))
        if beaten := [seed for seed, *_, judgement in self.records if judgement.beats_truth]:
            yield f"better than the truth, yet within the tolerances: seeds {' '.join(map(str, beaten))}"
        seconds = [claim.seconds for _, _, claim, _ in self.records]
        yield f"seconds: median {np.median(seconds):.2f}, most {max(seconds):.1f}, in all {sum(seconds):.0f}"
        yield f"FAILED: {', '.join(self.failures())}" if self.failures() else "passed"


def _counted(names):
    return ", ".join(f"{name} {count}" for name, count in Counter(names).most_common())


def _line(name, judgements):
    faulty, shortfalls = sum(bool(each.faults) for each in judgements), [each.shortfall for each in judgements]
    shortfalls = list(filter(None, shortfalls))
    decided = len(judgements) - faulty - len(shortfalls)
    losses = [each.loss for each in judgements if each.loss is not None and not each.faults]
    lost = [loss for loss in losses if loss > 1e-3]
    loss = lost and f"{len(lost)} lose over 0.1% (median {100 * np.median(lost):.3g}%, worst {100 * max(lost):.3g}%)"
    remarks = "; ".join(filter(None, (_counted(shortfalls), loss)))
    return f"{name:20} {len(judgements):6} {decided:7} {faulty:6}  {remarks}".rstrip()
