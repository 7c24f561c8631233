"""The simulation at any length: `python -m tests.simulation --seeds 1000`."""

import argparse
import sys
import traceback
from collections import Counter

from tests.simulation import loop, world

_HEADLINES = ("seeds", "events", "crashes", "lost", "doubled", "wrong")


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="how many to run (default: 1)")
    parser.add_argument("--seed", type=int, default=0, help="the first of them (default: 0)")
    parser.add_argument("--loop", action="store_true", help="run the service's loop on a model of Kafka")
    options = parser.parse_args(arguments)
    simulate = loop.simulate if options.loop else world.simulate
    totals, failed = Counter(seeds=options.seeds), False
    for seed in range(options.seed, options.seed + options.seeds):
        try:
            scenario, faults, counts, _ = simulate(seed)
        except Exception:
            scenario, faults, counts = "it raised", [f"wrong: {traceback.format_exc()}"], {}
        totals.update(counts)
        totals.update(fault.partition(":")[0] for fault in faults)
        if faults:
            failed = True
            print(f"seed {seed} fails: {scenario}", *faults[:5], sep="\n  ")
            print(
                f"  to replay it: python -m tests.simulation --seed {seed}{' --loop' * options.loop}",
                flush=True,
            )
    print(", ".join(f"{name} {totals.pop(name, 0):,}" for name in _HEADLINES))
    print(", ".join(f"{name} {count:,}" for name, count in sorted(totals.items())))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
