"""How long `kermack report` takes for every catalogue model and preset, each in a new process.

Run: python benchmarks/reports.py [NAME ...]

The cache of compiled models starts empty, so a model's first report includes compiling it. The aims are a median under
3 s, and none over 15 s.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

import kermack as km
from kermack.formats.loading import catalogue_names


def timed(words, folder):
    """Seconds by the clock, and of processor time, which a busy machine disturbs less."""
    command = [sys.executable, "-m", "kermack", "report", *words, "-o", os.path.join(folder, "report.html")]
    started, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "KERMACK_CACHE": folder})
    if done.returncode or " is left out: " in done.stderr:
        sys.exit(f"{' '.join(words)} has no whole report:\n{done.stderr}")
    return time.perf_counter() - started, sum(os.times()[2:4]) - before


def main():
    times = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or catalogue_names():
            for words in ([name], *([name, "--preset", preset] for preset in km.load(name).presets)):
                clock, processor = times[" ".join(words)] = timed(words, folder)
                print(f"{' '.join(words):48} {clock:6.2f} s  (processor {processor:.2f} s)", flush=True)
    for i, kind in enumerate(("clock", "processor")):
        slowest = max(times, key=lambda case: times[case][i])
        median = statistics.median(both[i] for both in times.values())
        print(f"{len(times)} reports, {kind}: median {median:.2f} s, slowest {times[slowest][i]:.2f} s ({slowest})")


if __name__ == "__main__":
    main()
