"""Solves generated models whose truth is known, and judges every claim. Exits with 1 if the product fails."""

import argparse
import os
import queue
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[3]))

from tests.benchmarks.generated import metamorphic
from tests.benchmarks.generated.catalogue import FAMILIES, family_of, generate
from tests.benchmarks.generated.isolation import IsolatedProduct
from tests.benchmarks.generated.judge import DEFAULT_GAP, judge, objective_at
from tests.benchmarks.generated.presentation import TRANSFORMATIONS
from tests.benchmarks.generated.tally import Tally

GRACE = 2  # seconds by which a solve may outlast its limit


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--first", type=int, default=0, metavar="SEED")
    add("--count", type=int, default=100, metavar="N")
    add("--seeds", type=int, nargs="+", metavar="SEED", help="just these")
    add("--family", nargs="+", choices=FAMILIES, metavar="NAME", help=", ".join(FAMILIES))
    add("--time-limit", type=float, default=10, metavar="S")
    add("--gap", type=float, help="ask for this gap, and hold the product to it")
    add("--jobs", type=int, default=1, metavar="N")
    add("--plain", action="store_true", help="write every model in its natural units")
    add("--transform", choices=TRANSFORMATIONS, help="write every model under this one transformation")
    add("--metamorphic", action="store_true", help="solve each model plain and under every transformation")
    add("--quiet", action="store_true", help="list only faults and shortfalls")
    add("--show", type=int, metavar="SEED", help="print this model with its truth, and stop")
    return parser.parse_args()


def instance_of(seed, options):
    instance = generate(seed)
    if options.transform:
        return metamorphic.transformed(instance, options.transform)
    return metamorphic.plain(instance) if options.plain or options.metamorphic else instance


def show(instance):
    model, truth = instance.model, instance.model.truth
    print(f"# Seed {instance.seed}, {instance.family}/{instance.template}: {truth.status}")
    if truth.curve:
        print(f"# along {instance.written(truth.curve(1))}, {instance.written(truth.curve(2))}, ...")
    elif truth.point:
        print(f"# at {instance.written(truth.point)}")
        if model.objective is not None:
            value = objective_at(model, truth.point)[1] * model.sign * instance.presentation.objective_factor
            print(f"# with the objective {value!r}")
    print(instance.text, end="")


def trials(seed, product, options):
    """For each presentation: its label, the instance, the claim and the judgement."""
    first, gap = instance_of(seed, options), options.gap or DEFAULT_GAP
    others = {name: metamorphic.transformed(first, name) for name in TRANSFORMATIONS if options.metamorphic}
    done = []
    for label, instance in (
        {"": first} | {k: other for k, other in others.items() if other.text != first.text}
    ).items():
        claim = product.claim(instance.text, options.time_limit, options.gap)
        judgement = judge(instance, claim, gap)
        if claim.seconds > options.time_limit + GRACE:
            judgement.faults.setdefault("overrun", f"{claim.seconds:.1f} s")
        if done and (difference := metamorphic.change(first, done[0][2], instance, claim, gap)):
            judgement.faults["changed"] = difference
        done.append((label, instance, claim, judgement))
    return done


def line(label, instance, claim, judgement):
    remarks = [f"{fault.upper()}: {_last_line(evidence)}" for fault, evidence in judgement.faults.items()]
    remarks += [f"statistical {kind} is wrong" for kind, right in judgement.statistical.items() if not right]
    remarks += [f"loses {100 * judgement.loss:.3g}%"] if (judgement.loss or 0) > 1e-4 else []
    remarks += ["better than the truth"] * judgement.beats_truth
    name = f"{instance.family}/{instance.template}"
    start = f"{instance.seed:5} {name:42} {instance.model.truth.status:10} -> {claim.status:10}"
    return "  ".join(filter(None, [f"{start} {claim.seconds:5.1f} s", label, *remarks]))


def _last_line(evidence):
    """Of a traceback; an input error says most in its first."""
    lines = evidence.strip().splitlines() or [""]
    return lines[-1] if evidence.startswith("Traceback") else lines[0]


def main():
    options = arguments()
    if options.show is not None:
        show(instance_of(options.show, options))
        return 0
    wanted = (seed for seed in count(options.first) if family_of(seed) in (options.family or FAMILIES))
    products, idle, tally = [IsolatedProduct() for _ in range(options.jobs)], queue.SimpleQueue(), Tally()
    for product in products:
        idle.put(product)

    def work(seed):
        product = idle.get()
        try:
            return trials(seed, product, options)
        finally:
            idle.put(product)

    pool = ThreadPoolExecutor(options.jobs)
    try:
        for done in pool.map(work, options.seeds or islice(wanted, options.count)):
            for label, instance, claim, judgement in done:
                tally.add(instance, claim, judgement)
                if not options.quiet or judgement.faults or judgement.shortfall or judgement.beats_truth:
                    print(line(label, instance, claim, judgement), flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
        for product in products:
            product.close()
    print("", *tally.lines(), sep="\n")
    return int(bool(tally.failures()))


if __name__ == "__main__":
    sys.exit(main())
