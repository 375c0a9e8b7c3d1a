"""The fault campaign: seeded runs with random, overlapping faults, judged from the plant's side.

    python tests/benchmarks/campaign.py --seeds 0:200 --results campaign.jsonl

A run fails on an unsafe command, on a crash, or on a tank that runs dry or overflows where local
control under the same faults keeps it from doing so. Seeds already in the results file are skipped,
so a campaign can be stopped and resumed. `pumpwright simulate --scenario random --seed N --days 1`
injects the same faults as seed N here.
"""

import argparse
import json
import logging
import sys
import time
import traceback
from collections import Counter
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from pumpwright.service.jobs.worker import PlannerProcess
from pumpwright.service.simulation.lockstep import simulate
from pumpwright.service.simulation.stand_in import BUNDLED_TOWN
from pumpwright.service.site.load import load_site


def one_run(site, days, seed, solver):
    began = time.monotonic()
    try:
        result = simulate(site, days, seed, "random", solver=solver)
    except Exception:
        return {"seed": seed, "failures": [traceback.format_exc()]}
    return {
        "seed": seed,
        "failures": [asdict(each) for each in (*result.unsafe_commands, *result.avoidable)],
        "faults": [fault.kind for fault in result.faults],
        "violations": sorted({each.limit for each in result.run.violations}),
        "baseline_violations": sorted({each.limit for each in result.baseline.violations}),
        "saving_percent": result.saving_percent,
        "seconds": time.monotonic() - began,
    }


def summarise(runs):
    failed = [run["seed"] for run in runs if run["failures"]]
    whole = [run for run in runs if "faults" in run]
    print(f"{len(runs)} runs, {len(failed)} failed: {failed}")
    for key in ("faults", "violations", "baseline_violations"):
        counts = Counter(name for run in whole for name in run[key])
        print(f"{key}: {counts.total()} {dict(counts.most_common())}")
    for key in ("saving_percent", "seconds"):
        print(f"mean {key}: {sum(run[key] or 0 for run in whole) / max(len(whole), 1):.1f}")
    return not failed


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("site", nargs="?", type=Path, default=BUNDLED_TOWN)
    parser.add_argument("--seeds", default="0:200", help="FROM:TO, without TO; or 3,17,40")
    parser.add_argument("--days", type=float, default=1)
    parser.add_argument("--effort", type=float, default=0.1, help="of the planner's search")
    parser.add_argument("--results", type=Path, help="a JSON line for each run")
    options = parser.parse_args()
    if ":" in options.seeds:
        seeds = list(range(*map(int, options.seeds.split(":"))))
    else:
        seeds = [int(seed) for seed in options.seeds.split(",")]
    runs = {}
    if options.results and options.results.exists():
        runs = {
            run["seed"]: run for run in map(json.loads, options.results.read_text().splitlines())
        }
    logging.disable(logging.CRITICAL)  # every fault raises alarms
    site = load_site(options.site)
    with closing(PlannerProcess(effort=options.effort)) as solver:
        for seed in (seed for seed in seeds if seed not in runs):
            run = runs[seed] = one_run(site, options.days, seed, solver)
            print(seed, run["failures"] or "ok", flush=True)
            if options.results:
                with options.results.open("a") as file:
                    print(json.dumps(run), file=file)
    return summarise([runs[seed] for seed in seeds])


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
