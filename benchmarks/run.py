"""Time, accuracy and peak memory of ctrlmor beside its peers.

    python benchmarks/run.py [--write] [CASE ...]

Each contender runs in a process of its own, one after the other. Cases on public data need
CTRLMOR_BENCHMARKS. With --write, the rows go into the table in docs/benchmarks.md.
"""

import argparse
import json
import re
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

from cases import CASES
from contenders import Seconds, Unavailable

from ctrlmor import ReductionWarning

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
HEADER = [
    "| case | tool | time | time / ctrlmor's | peak memory | accuracy |",
    "|---|---|--:|--:|--:|---|",
]


def measure(case, tool):
    """The best of a few runs if one is quick. Loading the model and judging the result are not timed."""
    work, judge = CASES[case][tool]()
    times = []
    while len(times) < 9 and sum(times) < 8:
        start = time.perf_counter()
        result = work()
        times.append(result if isinstance(result, Seconds) else time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": min(times), "bytes": peak, "accuracy": judge(result)}


def rows(case):
    ours = None
    for tool in CASES[case]:
        child = subprocess.run(
            [sys.executable, __file__, "--one", case, tool], stdout=subprocess.PIPE, text=True, check=True
        )
        found = json.loads(child.stdout.splitlines()[-1])
        if "skipped" in found:
            print(f"{case}, {tool}: skipped, {found['skipped']}", file=sys.stderr)
            return
        ours = ours or found["seconds"]
        memory = "-" if tool in ("floor", "judge") else f"{found['bytes'] / 1e9:.2f} GB"
        yield (
            f"| {case} | {tool} | {found['seconds']:.3g} s | {found['seconds'] / ours:.2f} "
            f"| {memory} | {found['accuracy']} |"
        )


def write(table):
    """Replace the measured cases' rows, and keep the others."""
    text = PAGE.read_text("utf-8")
    old = re.search(re.escape(HEADER[0]) + r"\n(\|.*\n)+", text)[0]
    lines = [row for case in CASES for row in table.get(case) or re.findall(rf"^\| {case} \|.*", old, re.MULTILINE)]
    PAGE.write_text(text.replace(old, "\n".join(HEADER + lines) + "\n"), "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        warnings.simplefilter("ignore", ReductionWarning)  # the accuracy column says as much
        try:
            print(json.dumps(measure(*arguments.one)))
        except (Unavailable, ModuleNotFoundError) as reason:
            print(json.dumps({"skipped": str(reason)}))
        return
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case {', '.join(unknown)}")
    print(*HEADER, sep="\n")
    table = {}
    for case in arguments.cases or CASES:
        for row in rows(case):
            print(row, flush=True)
            table.setdefault(case, []).append(row)
    if arguments.write:
        write(table)


if __name__ == "__main__":
    main()
