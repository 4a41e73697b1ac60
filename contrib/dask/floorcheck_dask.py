#!/usr/bin/env python3
"""Runs floorcheck on each capture on the workers of a Dask cluster, and merges the reports.

The workers need floorcheck, and must see the captures under the same paths. Exits as floorcheck does.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from distributed import Client, KilledWorker, as_completed

TROUBLE = 2
RETRIES = 2


def report_on(command: Sequence[str], capture: str) -> bytes:
    """The JSON report of one capture. An unreadable capture has one too."""
    done = subprocess.run([*command, "--format", "json", "--", capture], capture_output=True, check=False)
    if done.returncode < 0 or not done.stdout:
        raise RuntimeError(done.stderr.decode(errors="replace").strip() or f"exit status {done.returncode}")
    return done.stdout


def collect(client: Client, command: Sequence[str], captures: Sequence[str], folder: Path) -> int:
    """Writes each report to the folder as it arrives, and gives the number of captures without one."""
    futures = {client.submit(report_on, command, it, retries=RETRIES, pure=False): it for it in set(captures)}
    failed = 0
    for index, future in enumerate(as_completed(futures)):
        capture = futures.pop(future)
        try:
            (folder / f"{index}.json").write_bytes(future.result())
        except (RuntimeError, OSError, KilledWorker) as error:
            print(f"{capture}: {error}", file=sys.stderr)
            failed += 1
    return failed


def arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, fromfile_prefix_chars="@")
    parser.add_argument("captures", nargs="+", metavar="FILE", help="captures; @LIST reads them from a file")
    parser.add_argument("--scheduler", required=True, metavar="ADDRESS", help="as in tcp://127.0.0.1:8786")
    parser.add_argument("--floorcheck", default="floorcheck", metavar="PROGRAM", help="here and on the workers")
    parser.add_argument("--run", default="check", metavar="ARGS", help="check or stats, with its options")
    parser.add_argument("--merge", default="", metavar="ARGS", help="options for merge, as in --merge='-o all.json'")
    return parser.parse_args(argv)


def main(argv: Sequence[str]) -> int:
    args = arguments(argv)
    try:
        with Client(args.scheduler) as client, tempfile.TemporaryDirectory() as folder:
            failed = collect(client, [args.floorcheck, *shlex.split(args.run)], args.captures, Path(folder))
            merged = subprocess.run([args.floorcheck, "merge", *shlex.split(args.merge), folder], check=False)
    except OSError as error:
        print(error, file=sys.stderr)
        return TROUBLE
    return TROUBLE if failed else merged.returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
