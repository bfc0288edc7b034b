"""The report of `ccdsl check`."""

from collections import Counter

from ccdsl.api.summary import Summary
from ccdsl.output.report.figures import counted


def summary_report(summary: Summary) -> str:
    integers = f" ({summary.integer_variables:,} integer)" if summary.integer_variables else ""
    sizes = [
        counted(summary.variables, "variable") + integers,
        counted(summary.random_numbers, "random variable"),
        counted(summary.constraints, "constraint"),
        counted(len(summary.chance), "chance constraint"),
        *[counted(len(summary.statistics), "statistic")] * bool(summary.statistics),
    ]
    lines = ["No errors found.", ", ".join(sizes)]
    plans = Counter((plan.name, plan.method, plan.guarantee) for plan in summary.chance)
    for (name, method, guarantee), count in plans.items():
        entries = f" ({count:,} entries)" if count > 1 else ""
        lines.append(f"  {name}{entries}: method {method}, guarantee {guarantee}")
    forms = Counter((plan.written, plan.method, plan.guarantee, plan.samples) for plan in summary.statistics)
    for (written, method, guarantee, samples), count in forms.items():
        entries, sampled = f" ({count:,} entries)" * (count > 1), f" on {samples:,} samples" * bool(samples)
        lines.append(f"  {written}{entries}: method {method}{sampled}, guarantee {guarantee}")
    return "\n".join(lines)
