#!/usr/bin/env python3
"""Runs floorcheck on each capture on the workers of a Dask cluster, and merges the reports.

The workers need floorcheck, and must see the captures, their test files and the config under the same paths.
Exits as floorcheck does.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from distributed import Client, as_completed

TROUBLE = 2
RETRIES = 2
MAX_NAMED = 100
CONFIG = Path("floorcheck.toml")


def worker_command(program: str, run: str) -> list[str]:
    """The command for each capture. It names the config, so that a worker can neither miss it nor use its own."""
    words = shlex.split(run)
    if not any(word.partition("=")[0] == "--config" for word in words):
        words += ["--config", str(CONFIG.absolute()) if CONFIG.exists() else os.devnull]
    # As one share of many, a capture does not get the baseline of another.
    return [program, *words, "--shard", "1/1", "--format", "json"]


def report_on(command: Sequence[str], capture: str, folder: str) -> tuple[bytes, str]:
    """The JSON report of one capture, even an unreadable one, and what floorcheck has said on standard error.

    floorcheck runs in the caller's folder if the worker has it.
    """
    cwd = folder if os.path.isdir(folder) else None
    done = subprocess.run([*command, "--", capture], capture_output=True, check=False, cwd=cwd)
    diagnostics = done.stderr.decode(errors="replace")
    if done.returncode < 0 or not done.stdout:
        raise RuntimeError(diagnostics.strip() or f"exit status {done.returncode}")
    return done.stdout, diagnostics


def collect(scheduler: str, command: Sequence[str], captures: Sequence[str], folder: Path) -> list[str]:
    """Writes each report to the folder as it arrives, and gives the captures without one."""
    lacking = set(captures)
    try:
        with Client(scheduler) as client:
            futures = {
                client.submit(report_on, command, it, os.getcwd(), retries=RETRIES, pure=False): it for it in lacking
            }
            for index, future in enumerate(as_completed(futures)):
                capture = futures.pop(future)
                try:
                    report, diagnostics = future.result()
                    sys.stderr.write(diagnostics)
                    (folder / f"{index}.json").write_bytes(report)
                    lacking.remove(capture)
                except Exception as error:  # noqa: BLE001 (whatever becomes of one task, the others count)
                    print(f"{capture}: {error}", file=sys.stderr)
    except Exception as error:  # noqa: BLE001 (Dask has no one type for a scheduler that is lost)
        print(f"{scheduler}: {error}", file=sys.stderr)
    return sorted(lacking)


def arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, fromfile_prefix_chars="@")
    parser.add_argument("captures", nargs="+", metavar="FILE", help="captures or test files; @LIST names them")
    parser.add_argument("--scheduler", required=True, metavar="ADDRESS", help="as in tcp://127.0.0.1:8786")
    parser.add_argument("--floorcheck", default="floorcheck", metavar="PROGRAM", help="here and on the workers")
    parser.add_argument("--run", default="check", metavar="ARGS", help="check, stats or coverage, with its options")
    parser.add_argument("--merge", default="", metavar="ARGS", help="options for merge, as in --merge='-o all.json'")
    return parser.parse_args(argv)


def main(argv: Sequence[str]) -> int:
    args = arguments(argv)
    try:
        command, merge = worker_command(args.floorcheck, args.run), [args.floorcheck, "merge", *shlex.split(args.merge)]
        with tempfile.TemporaryDirectory() as folder:
            lacking = collect(args.scheduler, command, args.captures, Path(folder))
            # A report that is not there is an error in the merged one, which therefore cannot say "pass".
            absent = ["no report of " + it for it in lacking[:MAX_NAMED]]
            status = subprocess.run([*merge, "--", folder, *absent], check=False).returncode
    except (OSError, ValueError) as error:
        print(error, file=sys.stderr)
        return TROUBLE
    return TROUBLE if lacking or status < 0 else status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
