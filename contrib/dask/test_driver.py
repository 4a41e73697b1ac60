"""Runs the driver on two worker processes on loopback. FLOORCHECK names the program."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster

FLOORCHECK = os.path.abspath(os.environ.get("FLOORCHECK", "target/debug/floorcheck"))
DRIVER = Path(__file__).with_name("floorcheck_dask.py")

# Stands in for floorcheck, and kills the worker that is the first to take up one of the files.
KILLER = """#!/bin/sh
case "$*" in *7.pcap) mkdir {mark} 2>/dev/null && kill -9 $PPID;; esac
exec {program} "$@"
"""


@pytest.fixture
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as it:
        yield it


@pytest.fixture
def captures(tmp_path):
    paths = [str(tmp_path / f"{seed}.pcap") for seed in range(12)]
    for seed, path in enumerate(paths):
        fault = ["--fault", "missing-ack"] if seed % 3 == 0 else []
        subprocess.run([FLOORCHECK, "synth", "--seed", str(seed), "-o", path, *fault], check=True)
    return paths


def drive(cluster, program, *args):
    command = [sys.executable, DRIVER, "--scheduler", cluster.scheduler_address, "--floorcheck", program]
    return subprocess.run([*command, "--merge=--format json", *args], capture_output=True, check=False)


@pytest.mark.parametrize(("job", "status"), [("check", 1), ("stats", 0)])
def test_the_report_equals_a_single_run_although_a_worker_is_killed(cluster, captures, tmp_path, job, status):
    killer = tmp_path / "killer"
    killer.write_text(KILLER.format(mark=tmp_path / "killed", program=FLOORCHECK))
    killer.chmod(0o755)
    spread = drive(cluster, killer, "--run", job, *captures)
    single = subprocess.run([FLOORCHECK, job, "--format", "json", *captures], capture_output=True, check=False)
    assert (tmp_path / "killed").exists()
    assert len(json.loads(spread.stdout)["files"]) == len(captures)
    assert (spread.returncode, spread.stdout) == (status, single.stdout)


def test_a_missing_capture_is_reported_with_the_others(cluster, captures, tmp_path):
    spread = drive(cluster, FLOORCHECK, captures[1], str(tmp_path / "missing.pcap"))
    assert spread.returncode == 2
    assert [file["verdict"] for file in json.loads(spread.stdout)["files"]] == ["pass", "error"]


def test_a_wrong_option_is_named(cluster, captures):
    spread = drive(cluster, FLOORCHECK, "--run", "check --no-such-option", captures[0])
    assert spread.returncode == 2
    assert b"--no-such-option" in spread.stderr
