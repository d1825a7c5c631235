"""Runs every benchmark under this folder, or those named, each in a process of its own."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
ROOT = FOLDER.parents[1]
ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def benchmarks():
    """Each benchmark's module, by its name: that of its file, whichever folder holds it."""
    return {
        path.stem: ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for path in sorted(FOLDER.rglob("[!_]*.py"))
        if "\ndef main(" in path.read_text(encoding="utf-8")
    }


def main():
    known = benchmarks()
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}")
    parser.add_argument("--small", action="store_true", help="a quick run at reduced sizes")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"there is no benchmark {', '.join(unknown)}; choose from {', '.join(known)}")

    print("| work | figure | target |\n|---|---|---|", flush=True)
    failed = []
    for name in arguments.names or known:
        command = [sys.executable, "-m", known[name], *["--small"] * arguments.small]
        if subprocess.run(command, cwd=ROOT, env=ONE_THREAD | os.environ).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These benchmarks did not finish: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
