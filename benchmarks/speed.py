"""Kermack beside SciPy, or with --peers beside the whole field, at equal error.

python benchmarks/speed.py [--peers] [WORKLOAD ...]

--peers first installs Kermack and the other tools in an environment of their own, benchmarks/.peers.
"""

import argparse
import os
import subprocess
import sys
import venv
import warnings
from pathlib import Path

HERE = Path(__file__).resolve().parent
PACKAGES = ("CyRK", "numba", "heyoka", "diffrax", "jitcdde", "setuptools", "libroadrunner", "pygom", "rebop", "EoN")
ONE_THREAD = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
}


def among_peers(workloads):
    python = HERE / ".peers" / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not python.parent.exists():
        venv.create(HERE / ".peers", with_pip=True)
    install = [python, "-m", "pip", "install", "-q", "--prefer-binary"]  # not every release of heyoka has wheels
    subprocess.run([*install, "-e", f"{HERE.parent}[sbml,network]", *PACKAGES], check=True)
    subprocess.run([python, __file__, "--installed", *workloads], check=True)


def show(title, rows):
    """Rows are a label, seconds and a note. The first is the one that the others are compared with."""
    print(f"\n{title}")
    for label, taken, note in rows:
        shown = f"{taken * 1e6:,.0f} us" if taken < 0.01 else f"{taken * 1e3:,.0f} ms"
        print(f"  {label:36}{shown:>12}{taken / rows[0][1]:10.2f}x  {note}", flush=True)


def race(work, tools):
    from field.measure import seconds, tuned

    truth = work.truth()
    entries = [(entry, tuned(entry, work, truth)) for tool in tools for entry in tool(work)]
    calls = {entry: found for entry, found in entries if found}
    # Turn by turn, so that a busy spell on the machine does not fall on one tool alone.
    rounds = [{entry: seconds(call, 0.2) for entry, (call, _) in calls.items()} for _ in range(4)]
    rows = []
    for entry, (_, error) in calls.items():
        taken = min(times[entry] for times in rounds) * len(work.values) / (entry.runs or len(work.values))
        rows.append(
            (entry.label, taken, f"error {error:.1e}" + (f", timed on {entry.runs:,} runs" if entry.runs else ""))
        )
    show(work.title, rows)
    for entry, found in entries:
        if not found:
            print(f"  {entry.label}: never accurate enough")


def main():
    os.environ.update(ONE_THREAD)
    from field.workloads import WORKLOADS

    known = [*WORKLOADS, "stiff-fit", "stochastic", "start", "regions", "arithmetic"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workloads", nargs="*", help=", ".join(known))
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--installed", action="store_true", help="the peers are in this environment already")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(known):
        parser.error(f"there is no workload {unknown.pop()}")
    if options.peers:
        return among_peers(options.workloads)

    from field.arithmetic import share_of_peak
    from field.regions import first_runs, warm_runs
    from field.startup import start_up
    from field.stiff_fit import stiff_fits
    from field.tools import PEERS, USUAL

    warnings.simplefilter("ignore")
    for name in options.workloads or known:
        if name == "start":
            show("A whole process, to the first SEIR run", list(start_up(options.installed)))
        elif name == "regions":
            show("Regions with travel: a first `kermack run`", list(first_runs()))
            for title, rows in warm_runs().items():
                show(f"Regions with travel: {title}", rows)
        elif name == "stiff-fit":
            show("Fitting two parameters of the stiff SIR to 100 days", list(stiff_fits()))
        elif name == "arithmetic":
            share_of_peak()
        elif name == "stochastic":
            subprocess.run([sys.executable, HERE / "stochastic.py"], check=True)
        else:
            race(WORKLOADS[name](), USUAL + PEERS * options.installed)


if __name__ == "__main__":
    main()
