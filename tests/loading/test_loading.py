"""The CSV and the JSON Lines load into duckdb and pandas without options, and lose no row or value.

FLOORCHECK=path/to/floorcheck pytest
"""

import json
import os
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import duckdb
import pandas
import pytest

FLOORCHECK = os.environ.get("FLOORCHECK", "floorcheck")
CAPTURE = Path(__file__).parents[2] / "docs/complaints.pcapng"

Rows = list[dict[str, Any]]


def floorcheck(command: str) -> str:
    return subprocess.run([FLOORCHECK, *command.split(), CAPTURE], check=True, stdout=subprocess.PIPE, text=True).stdout


def with_duckdb(path: Path) -> Rows:
    table = duckdb.sql(f"select * from '{path}'")
    assert table is not None
    return [dict(zip(table.columns, row, strict=True)) for row in table.fetchall()]


def with_pandas(path: Path) -> Rows:
    table = pandas.read_csv(path) if path.suffix == ".csv" else pandas.read_json(path, lines=True)
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


@pytest.mark.parametrize("load", [with_duckdb, with_pandas])
@pytest.mark.parametrize(
    ("command", "name"),
    [("presses --format csv", "a.csv"), ("presses --format jsonl", "a.jsonl"), ("watch --listen 0", "a.jsonl")],
)
def test_the_presses(load: Callable[[Path], Rows], command: str, name: str, tmp_path: Path) -> None:
    (tmp_path / name).write_text(floorcheck(command))
    loaded = {row["frame"]: row for row in load(tmp_path / name) if row.get("type") != "finding"}
    presses = json.loads(floorcheck("presses --format json"))["files"][0]["presses"]
    assert len(loaded) == len(presses) > 0
    for press in presses:
        for key, value in press.items():
            is_joined = isinstance(value, list) and name.endswith(".csv")
            expected = (" ".join(value) or None) if is_joined else value
            # pandas reads JSON numbers a little less exactly.
            close = pytest.approx(expected, rel=1e-12) if isinstance(expected, float) else expected
            assert loaded[press["frame"]][key] == close, key


@pytest.mark.parametrize("load", [with_duckdb, with_pandas])
def test_the_statistics(load: Callable[[Path], Rows], tmp_path: Path) -> None:
    (tmp_path / "a.csv").write_text(floorcheck("stats --by user --every 1m --format csv"))
    parts = [row for row in load(tmp_path / "a.csv") if row["scope"] == "part" and row["measure"] == "presses"]
    assert sum(row["count"] for row in parts if row["user"] == "sip:alice@mcptt.example") == 7
    assert all(row["start"] % 60 == 0 for row in parts)
