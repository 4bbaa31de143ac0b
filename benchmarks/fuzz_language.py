"""Damages model texts for so many seconds of CPU, under caps on memory and time, and prints each kind of fault.

python benchmarks/fuzz_language.py [SECONDS] [SEED]
"""

import resource
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from formats.language.mutation import TABLES, damaged, is_read, sound_texts

MOST_BYTES, MOST_SECONDS = 2 << 30, 5


def give_up(*_):
    raise TimeoutError


def main(seconds=120, seed=1):
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGVTALRM, give_up)
    random, texts, faults, tried, read = Random(seed), sound_texts(), {}, 0, 0
    with tempfile.TemporaryDirectory() as folder:
        for name, text in TABLES.items():
            Path(folder, name).write_text(text)
        while time.process_time() < seconds:
            text, tried = damaged(texts, random), tried + 1
            signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
            try:
                read += is_read(text, folder)
            except Exception as fault:
                where = [f"{Path(f.filename).name}:{f.lineno}" for f in traceback.extract_tb(fault.__traceback__)[-3:]]
                faults.setdefault((type(fault).__name__, *where), (fault, text))
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    sound = {line for text in texts for line in text.split("\n")}
    for kind, (fault, text) in faults.items():
        print(*kind, f"{fault!s:.100}", [line for line in text.split("\n") if line not in sound], sep="\n    ")
    print(f"{tried:,} texts, {read:,} still models, {len(faults)} kinds of fault")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
