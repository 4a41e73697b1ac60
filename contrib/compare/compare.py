#!/usr/bin/env python3
"""Shows which outputs differ between two builds of floorcheck. Exit status 1 if any does.

The captures are the fixtures, the script cases, what the old build's `synth` makes of every fault on many seeds, and
those in the folders given. Standard output, standard error and the exit status are compared byte for byte.
The captures and the old build's outputs are kept in the work folder, so a second run is quicker.
"""

import argparse
import difflib
import hashlib
import json
import os
import random
import re
import shlex
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

Command = list[str]
# The flags with which a capture is to be read, and the captures that share them.
Groups = dict[tuple[str, ...], list[Path]]

ROOT = Path(__file__).resolve().parents[2]
CAPTURE_NAME = re.compile(r"\.(pcap|pcapng|cap)(\.(gz|zst|xz))?$")
FILES_PER_RUN = 20
DIFFERENCES_SHOWN = 5

# Between them, these show all that a pass finds. Every capture gets each.
FOR_MANY_FILES = [
    "check --format json",
    "check --format jsonl --assume-loss",
    "calls --format json",
    "presses --format jsonl",
    "stats --format json --per-call",
    "coverage --format json",
    "report -o -",
]
FOR_ONE_FILE = ["decode --format jsonl", "timeline --format jsonl", "extract --call 1 -o -"]
# These put the same results in another form, or choose among them. One capture in ten gets each.
OTHER_FORMS = [
    *(f"check --format {name}" for name in ["table", "junit", "markdown"]),
    *(f"calls --format {name}" for name in ["table", "jsonl"]),
    *(f"stats --format {name}" for name in ["table", "csv", "openmetrics"]),
    *(f"coverage --format {name}" for name in ["table", "markdown"]),
    *(f"decode --format {name}" for name in ["table", "text", "json"]),
    *(f"timeline --format {name}" for name in ["table", "json", "mermaid"]),
    "check --format json --release 19",
    "check --format json --release 13",
    "decode --format jsonl --call 1",
    "timeline --ladder",
    "extract --finding 1 -o -",
]
SYNTH_CHOICES = {
    "--topology": ["direct"] * 4 + ["participating", "non-controlling", "mbms", "off-network"],
    "--at": ["server", "client", "middle"],
    "--ports": ["per-call", "per-leg", "single", "nat", "reused", "multiplexed"],
    "--talkers": ["single", "dual", "multi"],
    "--signalling": ["hidden", "sip", "pre-established"],
    "--calls": ["1", "1", "2", "3"],
    "--participants": ["2", "3", "4", "6"],
    "--talk": ["500ms", "1500ms", "4s"],
    "--packet-time": ["100ms", "200ms"],
    "--delay": ["1ms", "20ms", "80ms", "180ms"],
    "--reorder": ["0", "0", "0", "10%"],
    "--loss": ["0"] * 7 + ["5%"],
    "--capture-loss": ["0"] * 7 + ["5%"],
}
SYNTH_SWITCHES = {"--queueing": 0.5, "--priorities": 0.5, "--acks": 0.5, "--vary": 0.9, "--habits": 0.5}
SYNTH_SWITCHES |= {"--ipv6": 0.2, "--no-rtp": 0.2}


def run(binary: Path, command: Command) -> bytes:
    """All that a command prints, and its exit status."""
    done = subprocess.run(["floorcheck", *command], executable=binary, capture_output=True, check=False, cwd=ROOT)
    return done.stdout + done.stderr + f"\nexit status {done.returncode}\n".encode()


def synth_commands(old: Path, seeds: int) -> Iterator[Command]:
    """Every fault on so many seeds, and a fifth as many conformant captures, with options drawn from the seed."""
    listed = re.search(r"possible values: ([^\]]*)", run(old, ["synth", "--fault", "?"]).decode())
    assert listed, "synth lists no faults"
    faults = [name.strip() for name in listed.group(1).split(",")]
    for index, fault in enumerate(faults + [""] * (len(faults) // 5)):
        for number in range(seeds):
            seed = 1000 * number + index
            draw = random.Random(seed)
            command = ["synth", "--seed", str(seed)]
            for flag, values in SYNTH_CHOICES.items():
                command += [flag, draw.choice(values)]
            command += [flag for flag, share in SYNTH_SWITCHES.items() if draw.random() < share]
            if fault:
                command += ["--fault", fault, "--form", str(draw.randrange(250))]
                command += ["--anywhere"] if number % 2 else []
            yield command


def write_synth_capture(old: Path, command: Command, folder: Path) -> Path:
    """Faults of timers and counters, and every eighth other capture, get a config that states the true values."""
    seed = int(command[2])
    capture = folder / f"{seed}.pcap"
    if not capture.exists():
        is_stated = seed % 8 == 0 or "timer-mismatch" in command or "retransmit-limit" in command
        config = ["--write-config", str(capture.with_suffix(".toml"))] if is_stated else []
        run(old, [*command, *config, "-o", str(capture)])
    return capture


def write_script_captures(folder: Path) -> None:
    if not folder.exists():
        folder.mkdir()
        test = ["cargo", "test", "--quiet", "--lib", "keep_every_case", "--", "--ignored"]
        subprocess.run(test, check=True, cwd=ROOT, env=os.environ | {"FLOORCHECK_KEEP": str(folder)})


def captures_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if CAPTURE_NAME.search(path.name))


def flags_for(capture: Path) -> tuple[str, ...]:
    """The config that the folder's expected.json names, or else NAME.toml. NAME.std.pcap marks NAME as NIST's."""
    expected = capture.with_name("expected.json")
    cases = json.loads(expected.read_text()) if expected.exists() else {}
    config = capture.parent / cases.get(capture.name, {}).get("config", CAPTURE_NAME.sub(".toml", capture.name))
    is_simulated = capture.with_suffix(".std.pcap").exists()
    dialect = ("--dialect", "psc-ns3") if is_simulated else ()
    return dialect + (("--config", str(config)) if config.exists() else ())


def reading_commands(captures: list[Path]) -> Iterator[Command]:
    groups: Groups = defaultdict(list)
    for index, capture in enumerate(captures):
        flags = flags_for(capture)
        groups[flags].append(capture)
        is_sampled = index % 10 == 0 or capture.parent == ROOT / "fixtures"
        for words in FOR_ONE_FILE + (OTHER_FORMS if is_sampled else []):
            yield [*words.split(), *flags, str(capture)]
    for flags, group in groups.items():
        for start in range(0, len(group), FILES_PER_RUN):
            for words in FOR_MANY_FILES:
                # With one job, streamed lines come in a fixed order.
                yield [*words.split(), "--jobs", "1", *flags, *map(str, group[start : start + FILES_PER_RUN])]


def other_commands(old: Path, work: Path) -> Iterator[Command]:
    yield ["--help"]
    for name in ["table", "json", "jsonl"]:
        yield ["rules", "--format", name]
    for rule in re.findall(r'"(?:rule|name)":\s*"([a-z-]+)"', run(old, ["rules", "--format", "jsonl"]).decode()):
        yield ["explain", rule]
    yield ["check", "--format", "json", "--join", "fixtures/clean-call.pcap", "fixtures/missing-ack.pcap"]
    for kind in ["check", "stats", "coverage"]:
        parts = [str(work / f"{kind}-{shard}.json") for shard in [1, 2]]
        for shard, part in enumerate(parts, 1):
            run(old, [kind, "fixtures", "--shard", f"{shard}/2", "-o", f"json={part}"])
        yield ["merge", "--format", "json", *parts]


def show_difference(old: Path, new: Path, command: Command) -> None:
    before, after = (run(binary, command).decode(errors="replace").splitlines() for binary in [old, new])
    print(f"\nfloorcheck {shlex.join(command)}"[:400])
    for line in list(difflib.unified_diff(before, after, n=2, lineterm=""))[2:30]:
        print("   ", ascii(line[:300])[1:-1])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old", type=Path, help="the binary to compare with")
    parser.add_argument("new", type=Path, help="the binary under test")
    parser.add_argument("folders", type=Path, nargs="*", help="further folders of captures")
    parser.add_argument("--seeds", type=int, default=20, help="for each fault (default 20)")
    parser.add_argument("--work", type=Path, default=ROOT / "target/compare", help="default target/compare")
    args = parser.parse_args()
    old: Path = args.old.resolve()
    new: Path = args.new.resolve()
    work: Path = args.work.resolve() / hashlib.sha256(old.read_bytes()).hexdigest()[:12]
    (work / "synth").mkdir(parents=True, exist_ok=True)
    write_script_captures(work / "scripts")

    def differs(command: Command) -> bool:
        """Compares digests. That of the old output is kept under the command and the dates of its files."""
        dates = [os.stat(word).st_mtime for word in command if os.path.isabs(word) and not word.endswith(".json")]
        kept = work / hashlib.sha256(repr((command, dates)).encode()).hexdigest()
        if not kept.exists():
            kept.write_bytes(hashlib.sha256(run(old, command)).digest())
        return kept.read_bytes() != hashlib.sha256(run(new, command)).digest()

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        synth = list(synth_commands(old, args.seeds))
        folders = [ROOT / "fixtures", work / "scripts", *(folder.resolve() for folder in args.folders)]
        captures = [capture for folder in folders for capture in captures_in(folder)]
        captures += pool.map(lambda command: write_synth_capture(old, command, work / "synth"), synth)
        commands = [*synth, *reading_commands(captures), *other_commands(old, work)]
        different = [command for command, differ in zip(commands, pool.map(differs, commands), strict=True) if differ]
    for command in different[:DIFFERENCES_SHOWN]:
        show_difference(old, new, command)
    print(f"{len(different)} of {len(commands)} commands differ, over {len(captures)} captures")
    return 1 if different else 0


if __name__ == "__main__":
    sys.exit(main())
