"""Runs every query of the dashboard in a real Prometheus that scrapes a running `floorcheck watch`.

    FLOORCHECK=path/to/floorcheck pytest

`watch` gets one capture twice. The queries span the second time, and must give what `presses`, `stats` and `check` say
of that capture.
"""

import json
import os
import shutil
import socket
import struct
import subprocess
import time
import urllib.parse
import urllib.request
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

HERE = Path(__file__).parent
FLOORCHECK = os.environ.get("FLOORCHECK", "floorcheck")
DASHBOARD = json.loads((HERE / "dashboard.json").read_text())
SYNTH = "--calls 4 --concurrent 4 --duration 90s --talk 3s --signalling sip --groups --queueing --fault double-grant"
# Only so that a failure is not a hang.
PATIENCE = 120
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

# By the values of a series' labels, in the order of their names.
Values = dict[tuple[str, ...], Any]


def fetch(address: str, path: str) -> str:
    with DIRECT.open(f"http://{address}{path}", timeout=10) as response:
        return str(response.read().decode())


def ask(address: str, endpoint: str, **parameters: object) -> Any:
    return json.loads(fetch(address, f"/api/v1/{endpoint}?{urllib.parse.urlencode(parameters)}"))["data"]


def floorcheck(*arguments: object) -> Any:
    command = [FLOORCHECK, *map(str, arguments), "--format", "json"]
    return json.loads(subprocess.run(command, check=False, stdout=subprocess.PIPE).stdout)


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def running(*command: object) -> Iterator[None]:
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.terminate()
        process.wait()


def wait_for(get: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            if value := get():
                return value
        except OSError:
            pass
        time.sleep(0.2)
    raise TimeoutError


def record(second: int, frame: bytes) -> bytes:
    return struct.pack("<IIII", second, 0, len(frame), len(frame)) + frame


def prolonged(pcap: bytes, shift: int) -> bytes:
    """The capture `shift` seconds later. Ten minutes after its end, when all is settled, a Floor Idle begins a call."""
    parts, at, second = [pcap[:24]], 24, 0
    while at < len(pcap):
        second, _, size = struct.unpack_from("<III", pcap, at)
        parts.append(struct.pack("<I", second + shift) + pcap[at + 4 : at + 16 + size])
        at += 16 + size
    idle = b"\x85\xcc\x00\x03" + b"\x00\x00\x00\x07MCPT" + b"\x08\x02\x00\x01"
    udp = struct.pack(">HHHH", 5000, 5000, 8 + len(idle), 0) + idle
    ip = struct.pack(">HHIBBH", 0x4500, 20 + len(udp), 0, 64, 17, 0) + bytes([203, 0, 113, 1, 203, 0, 113, 2]) + udp
    return b"".join(parts) + record(second + shift + 600, bytes(12) + b"\x08\x00" + ip)


@dataclass
class Session:
    watch: str
    prometheus: str
    # The times of the last scrape before the second capture and of one after it.
    start: float
    end: float
    last_frame: int
    presses: list[dict[str, Any]]
    stats: dict[str, Any]
    report: dict[str, Any]

    def query(self, expression: str, server: str = ".*", group: str = ".*") -> Values:
        """A window that ends at two scrapes leaves `rate` nothing to extrapolate."""
        window = f"{round((self.end - self.start) * 1000) + 1}ms"
        for name, value in {"$__rate_interval": window, "$__range": window, "$server": server, "$group": group}.items():
            expression = expression.replace(name, value)
        series = ask(self.prometheus, "query", query=expression, time=self.end)["result"]
        return {tuple(value for _, value in sorted(it["metric"].items())): float(it["value"][1]) for it in series}

    def per_minute(self, count: float) -> float:
        return 60 * count / (self.end - self.start)


def scrape_with(prometheus: str, frames: int) -> float:
    """The time of a scrape after the one at which so many frames were read, which may have been in mid-update."""

    def latest() -> float | None:
        series = ask(prometheus, "query", query="floorcheck_frames_total[10m]")["result"]
        times = [float(at) for it in series for at, value in it["values"] if int(value) == frames]
        return times[2] if len(times) > 2 else None

    return float(wait_for(latest))


@pytest.fixture(scope="module")
def session(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Session]:
    home = tmp_path_factory.mktemp("prometheus")
    ring = home / "ring"
    ring.mkdir()
    subprocess.run([FLOORCHECK, "synth", *SYNTH.split(), "-o", home / "synth.pcap"], check=True)
    first, second = (prolonged((home / "synth.pcap").read_bytes(), shift) for shift in (0, 3600))
    (ring / "1.pcap").write_bytes(first)
    report = floorcheck("check", ring / "1.pcap")["files"][0]

    watch = free_address()
    prometheus = free_address()
    config = (HERE / "prometheus.yml").read_text().replace("127.0.0.1:9464", watch).replace("15s", "1s")
    (home / "prometheus.yml").write_text(config)
    shutil.copy(HERE / "alerts.yml", home)
    with ExitStack() as servers:
        servers.enter_context(running(FLOORCHECK, "watch", ring, "--listen", watch))
        flags = [f"--config.file={home}/prometheus.yml", f"--storage.tsdb.path={home}/data"]
        servers.enter_context(running("prometheus", *flags, f"--web.listen-address={prometheus}"))
        start = scrape_with(prometheus, report["frames"])
        (ring / "2.pcap").write_text("This is not what tcpdump would have written.")
        (ring / "3.pcap").write_bytes(second)
        end = scrape_with(prometheus, 2 * report["frames"])
        presses = floorcheck("presses", ring / "3.pcap")["files"][0]["presses"]
        stats = floorcheck("stats", ring / "3.pcap")["total"]
        last_frame = struct.unpack_from("<I", second, len(second) - 16 - 58)[0]
        yield Session(watch, prometheus, start, end, last_frame, presses, stats, report)


class InBucketOf:
    """Equals what a histogram gives for a quantile whose true value is `millis`: any value in the same bucket."""

    def __init__(self, session: Session, metric: str, millis: float) -> None:
        bounds = [0.0, *(float(le) for (le,) in session.query(f"sum by (le) (floorcheck_{metric}_seconds_bucket)"))]
        self.high = min(bound for bound in bounds if bound > 0 and bound >= millis / 1000)
        self.low = max(bound for bound in bounds if bound < self.high)

    def __eq__(self, value: object) -> bool:
        return isinstance(value, float) and self.low <= value <= self.high

    def __repr__(self) -> str:
        return f"from {self.low} to {self.high}"


def share_within_300_ms(presses: list[dict[str, Any]]) -> float:
    times = [row["access_time_ms"] for row in presses if row["access_time_ms"] is not None]
    return sum(bool(millis <= 300) for millis in times) / len(times)


def expected(s: Session) -> dict[tuple[str, str], Values]:
    """By the title of the panel and the legend of the query. Series at 0 are left out where a query has several."""

    def one(value: float) -> Values:
        return {(): pytest.approx(value, rel=0.002)}

    def each_minute(counts: Counter[tuple[str, ...]]) -> Values:
        return {labels: pytest.approx(s.per_minute(count), rel=0.002) for labels, count in counts.items()}

    def quantile(metric: str, key: str, name: str = "p95") -> Values:
        return {(): InBucketOf(s, metric, s.stats[key][name])}

    findings = s.report["findings"]
    groups = {row["group"]: [it for it in s.presses if it["group"] == row["group"]] for row in s.presses}
    return {
        ("Grants within 300 ms (KPI 1)", ""): one(share_within_300_ms(s.presses)),
        ("Presses", ""): one(len(s.presses)),
        ("Errors", ""): one(sum(it["severity"] == "error" for it in findings)),
        ("Calls in progress", ""): one(1),
        ("Age of the last frame", ""): {(): pytest.approx(s.end - s.last_frame, abs=0.01)},
        ("Presses a minute", "{{outcome}}"): each_minute(Counter((row["outcome"],) for row in s.presses)),
        ("Trouble a minute", "{{trouble}}"): each_minute(Counter((it,) for row in s.presses for it in row["trouble"])),
        **{("Access time", name): quantile("access", "access_time_ms", name) for name in ("p50", "p95", "p99")},
        ("Grants within 300 ms, by group", "{{group}}"): {
            (group,): pytest.approx(share_within_300_ms(rows), rel=0.002) for group, rows in groups.items()
        },
        ("Speech, p95", "grant to first RTP"): quantile("grant_to_first_rtp", "grant_to_first_rtp_ms"),
        ("Speech, p95", "forwarding delay"): quantile("forwarding_delay", "forwarding_delay_ms"),
        ("Speech, p95", "request to speech"): quantile("request_to_speech", "request_to_speech_ms"),
        ("Turns, p95", "talk time"): quantile("talk_time", "talk_time_ms"),
        ("Turns, p95", "queue wait"): quantile("queue_wait", "queue_wait_ms"),
        ("Findings a minute", "{{rule}} ({{severity}})"): each_minute(
            Counter((it["rule"], it["severity"]) for it in findings)
        ),
        ("Not judged, a minute", "{{what}}"): each_minute(
            Counter({(it["what"],): it["count"] for it in s.report["not_checked"]})
        ),
        ("Feed, a second", "frames"): one(s.per_minute(s.report["frames"]) / 60),
        ("Feed, a second", "control messages"): one(s.per_minute(s.report["messages"]) / 60),
        ("Losses of the feed, a minute", "damaged files"): one(s.per_minute(1)),
        ("Losses of the feed, a minute", "dropped packets"): one(0),
        ("Losses of the feed, a minute", "limits reached"): one(0),
    }


QUERIES = {
    (panel["title"], target.get("legendFormat", "")): target["expr"]
    for panel in DASHBOARD["panels"]
    for target in panel["targets"]
}


@pytest.mark.parametrize("query", QUERIES, ids=" ".join)
def test_a_query_gives_what_the_capture_holds(session: Session, query: tuple[str, str]) -> None:
    values = {labels: value for labels, value in session.query(QUERIES[query]).items() if value or not labels}
    assert values, "the capture gives this query nothing to show"
    assert values == expected(session)[query]


def test_the_variables_list_the_servers_and_groups_and_choose_among_them(session: Session) -> None:
    for variable in DASHBOARD["templating"]["list"][1:]:
        metric, label = variable["query"].removeprefix("label_values(").removesuffix(")").split(", ")
        listed = ask(session.prometheus, f"label/{label}/values", **{"match[]": metric})
        for value, count in Counter(row[label] for row in session.presses).items():
            assert value in listed
            assert session.query(QUERIES["Presses", ""], **{label: value}) == {(): pytest.approx(count, rel=0.002)}


def test_promtool_accepts_the_page(session: Session) -> None:
    subprocess.run(["promtool", "check", "metrics"], input=fetch(session.watch, "/metrics"), text=True, check=True)


def test_the_first_error_of_a_rule_would_be_seen_and_the_alert_fires(session: Session) -> None:
    assert session.query('floorcheck_findings_total{rule="missing-ack",severity="error",role="participant"} + 1')

    def firing() -> set[str]:
        alerts = ask(session.prometheus, "alerts")["alerts"]
        return {it["labels"]["rule"] for it in alerts if it["labels"]["alertname"] == "FloorcheckErrorsRising"}

    assert wait_for(firing) == {it["rule"] for it in session.report["findings"] if it["severity"] == "error"}
