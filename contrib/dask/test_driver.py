"""Runs the driver on a scheduler and two workers on loopback. FLOORCHECK names the program."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

FLOORCHECK = os.path.abspath(os.environ.get("FLOORCHECK", "target/debug/floorcheck"))
DRIVER = Path(__file__).with_name("floorcheck_dask.py")
NODE = Path(__file__).with_name("loopback_node.py")
SUITE = Path(__file__).resolve().parents[2] / "fixtures" / "suite"

# Stands in for floorcheck, and kills a process of the cluster when it first gets one of the files.
KILLER = """#!/bin/sh
case "$*" in *--\\ 7.pcap) mkdir {mark} 2>/dev/null && kill -9 {victim} && exit 1;; esac
exec {program} "$@"
"""


@dataclass
class Cluster:
    address: str
    scheduler_pid: int


@pytest.fixture
def cluster(tmp_path: Path) -> Iterator[Cluster]:
    """It runs in a folder of its own, with a config that would hide the fault in the captures."""
    folder = tmp_path / "cluster"
    folder.mkdir()
    (folder / "floorcheck.toml").write_text("rules.missing-ack = 'off'")
    nodes: list[subprocess.Popen[str]] = []

    def start(*args: str) -> str:
        node = subprocess.Popen([sys.executable, NODE, *args], cwd=folder, stdout=subprocess.PIPE, text=True)
        nodes.append(node)
        assert node.stdout
        address = node.stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        return address

    try:
        address = start()
        start(address)
        start(address)
        yield Cluster(address, nodes[0].pid)
    finally:
        for node in nodes:
            node.kill()
            node.communicate()


@pytest.fixture
def captures(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> list[str]:
    """In the working folder. Every third has an error."""
    monkeypatch.chdir(tmp_path)
    for seed in range(12):
        fault = ["--fault", "missing-ack"] if seed % 3 == 0 else []
        subprocess.run([FLOORCHECK, "synth", "--seed", str(seed), "-o", f"{seed}.pcap", *fault], check=True)
    return [f"{seed}.pcap" for seed in range(12)]


def drive(cluster: Cluster, program: str, *args: str) -> subprocess.CompletedProcess[bytes]:
    command = [sys.executable, str(DRIVER), "--scheduler", cluster.address, "--floorcheck", program]
    environment = {**os.environ, "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
    return subprocess.run([*command, "--merge=--format json", *args], capture_output=True, check=False, env=environment)


def killer(victim: str) -> str:
    path = Path("killer").absolute()
    path.write_text(KILLER.format(mark=Path("killed").absolute(), victim=victim, program=FLOORCHECK))
    path.chmod(0o755)
    return str(path)


def verdicts(run: subprocess.CompletedProcess[bytes]) -> list[str]:
    return [file["verdict"] for file in json.loads(run.stdout)["files"]]


@pytest.mark.parametrize(("job", "status"), [("check", 1), ("stats", 0), ("coverage", 0)])
def test_the_report_equals_a_single_run_although_a_worker_is_killed(
    cluster: Cluster, captures: list[str], job: str, status: int
) -> None:
    spread = drive(cluster, killer("$PPID"), "--run", job, *captures)
    single = subprocess.run([FLOORCHECK, job, "--format", "json", *captures], capture_output=True, check=False)
    assert Path("killed").exists()
    assert len(json.loads(spread.stdout)["files"]) == len(captures)
    assert (spread.returncode, spread.stdout) == (status, single.stdout)


def test_the_workers_go_by_the_callers_config_and_baseline(cluster: Cluster, captures: list[str]) -> None:
    clean, faulty = os.path.abspath(captures[1]), os.path.abspath(captures[0])
    assert verdicts(drive(cluster, FLOORCHECK, faulty, clean)) == ["fail", "pass"]
    Path("floorcheck.toml").write_text("expect.min_calls = 2")
    assert drive(cluster, FLOORCHECK, clean).returncode == 1
    Path("other.toml").write_text("")
    assert drive(cluster, FLOORCHECK, "--run", "check --config=other.toml", clean).returncode == 0
    Path("floorcheck.toml").unlink()
    Path("copy.pcap").write_bytes(Path(faulty).read_bytes())
    subprocess.run([FLOORCHECK, "check", faulty, "--write-baseline", "b.json"], check=True)
    accepted = drive(cluster, FLOORCHECK, "--run", "check --baseline b.json", captures[0], "copy.pcap")
    assert verdicts(accepted) == ["pass", "fail"]


def test_a_suite_equals_a_single_run_and_stale_entries_are_named(
    cluster: Cluster, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SUITE, "suite")
    shutil.copy("suite/deny.pcap", "suite/pre-emption.pcap")
    Path("suite/late-entry.pcap").unlink()
    stale = {"rule": "missing-akc", "by": "participant", "subject": "Floor Idle"}
    Path("b.json").write_text(json.dumps({"baseline": 1, "files": {"suite/deny.pcap": [stale]}}))
    spread = drive(cluster, FLOORCHECK, "--run", "check --baseline b.json", *map(str, Path("suite").glob("*.toml")))
    single = subprocess.run([FLOORCHECK, "check", "--format", "json", "suite"], capture_output=True, check=False)
    assert (spread.returncode, spread.stdout) == (2, single.stdout)
    assert Counter(verdicts(spread)) == {"pass": 7, "fail": 1, "error": 1}
    assert b"the nearest is `missing-ack`" in spread.stderr


def test_a_scheduler_that_is_lost_or_gone_is_trouble(cluster: Cluster, captures: list[str]) -> None:
    for program in [killer(str(cluster.scheduler_pid)), FLOORCHECK]:
        spread = drive(cluster, program, captures[1], captures[7])
        assert (spread.returncode, json.loads(spread.stdout)["verdict"]) == (2, "error")
        assert b"no report of 7.pcap" in spread.stdout


def test_a_missing_capture_is_reported_with_the_others(cluster: Cluster, captures: list[str]) -> None:
    spread = drive(cluster, FLOORCHECK, captures[1], "missing.pcap")
    assert (spread.returncode, verdicts(spread)) == (2, ["pass", "error"])


def test_a_wrong_option_is_named(cluster: Cluster, captures: list[str]) -> None:
    spread = drive(cluster, FLOORCHECK, "--run", "check --no-such-option", captures[0])
    assert spread.returncode == 2
    assert b"--no-such-option" in spread.stderr
