"""What the check for damage adds to a run, on a database padded to the size of 500 symbols'.

Usage: python benchmarks/checksums.py [GIGABYTES]. It needs four times that on the disk.
"""

import sys
import time
from collections.abc import Callable
from tempfile import TemporaryDirectory

from tailwatch.tasks.store import Workspace, open_working
from tailwatch.tasks.store.checksums import damaged_parts
from tailwatch.tasks.store.runs import recorded_run


def _timed(name: str, work: Callable[[], object]) -> None:
    cpu, wall = time.process_time(), time.perf_counter()
    work()
    print(f"{name}: {time.process_time() - cpu:.2f} s of CPU, {time.perf_counter() - wall:.2f} s")


def main(gigabytes: float = 2.0) -> None:
    """Print the cost of one check, and of a run that does nothing else."""
    with TemporaryDirectory() as folder:
        workspace = Workspace.at(folder)
        with recorded_run(workspace, "ingest"), open_working(workspace) as store:
            store.execute("SET force_compression = 'uncompressed'")
            rows = int(gigabytes * 1e9 / 8)
            store.execute("CREATE TABLE padding AS SELECT hash(range) FROM range(?)", [rows])

        def empty_run() -> None:
            with recorded_run(workspace, "ingest"):
                pass

        print(f"{workspace.published.stat().st_size / 1e9:.2f} GB")
        for _ in range(2):
            _timed("one check", lambda: damaged_parts(workspace.working))
            _timed("an empty run, with three checks and a copy", empty_run)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
