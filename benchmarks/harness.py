"""What the speed and scale benchmarks share: test prices, and measuring a whole command."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from arch.bootstrap import StationaryBootstrap

from tailwatch.tasks.demo import shipped_prices

COMMAND = Path(sys.executable).with_name("tailwatch")


class Cost(NamedTuple):
    """Wall seconds, CPU seconds and peak megabytes of a command and all that it starts."""

    wall: float
    cpu: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.wall:.1f} s wall, {self.cpu:.1f} s CPU, {self.megabytes:.0f} MB"


def resampled_closes(symbols: int, days: int) -> pd.DataFrame:
    """Return closes made of long blocks of real returns, which keep their crashes and calms."""
    real = [np.diff(np.log(closes)) for _, closes in shipped_prices().values()]
    columns = {}
    for index in range(symbols):
        draws = StationaryBootstrap(1000, real[index % len(real)], seed=index).bootstrap(2)
        returns = np.concatenate([data[0] for data, _ in draws])[:days]
        columns[f"S{index:04}"] = 100 * np.exp(np.cumsum(returns))
    return pd.DataFrame(columns, pd.bdate_range(end="2024-12-31", periods=days, name="date"))


def measure(folder: Path, *arguments: str | Path) -> Cost:
    """Run a command in a workspace. Memory is the peak sum of its processes' resident sets."""
    before, began, peak = os.times(), time.monotonic(), 0
    command = [COMMAND, *arguments, "--dir", folder]
    with (folder / "log.txt").open("w") as log:
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.25)
    if process.returncode:
        raise SystemExit((folder / "log.txt").read_text())
    after = os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return Cost(time.monotonic() - began, cpu, peak / 1e6)


def new_workspace(folder: Path, closes: pd.DataFrame, config: str = "") -> Path:
    """Create a workspace that holds these closes."""
    folder.mkdir(parents=True)
    (folder / "tailwatch.toml").write_text(config)
    closes.to_csv(folder / "closes.csv")
    measure(folder, "ingest", folder / "closes.csv")
    return folder


def warm_up(folder: Path) -> None:
    """Compile the kernels and create Prefect's database, which happens once per installation."""
    measure(new_workspace(folder, resampled_closes(1, 1300)), "run")
