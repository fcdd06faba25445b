"""Our reading of a file's checksums, against DuckDB's own account of the file."""

import os
import shutil
import struct
from functools import reduce
from operator import xor

import duckdb
import pytest
from damage import BLOCK, HEADERS, blocks_of, overwrite, spoil, wipe

from tailwatch.tasks.store.checksums import damaged_parts, mend
from tailwatch.tasks.store.database import connect

NOISE = "CREATE TABLE {} AS SELECT hash(range + {}) AS x FROM range(200_000)"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A file with free blocks between those in use."""
    path = tmp_path_factory.mktemp("checksums") / "original.duckdb"
    with connect(path) as store:
        for statement in (NOISE.format("a", 0), NOISE.format("b", 1), "DROP TABLE a"):
            store.execute(statement)
            store.execute("CHECKPOINT")
    return path


@pytest.fixture
def path(original, tmp_path):
    return shutil.copy(original, tmp_path / "copy.duckdb")


def test_damage_is_found_in_each_block_in_use_and_in_no_other(original, path):
    used, count = blocks_of(original), (path.stat().st_size - HEADERS) // BLOCK
    assert damaged_parts(path) == [] and 5 < len(used) < count
    for block in range(count):
        spoil(path, block, at=block * 9973 % (BLOCK - 64))
        assert damaged_parts(path) == [(HEADERS + block * BLOCK, BLOCK)] * (block in used)
        if block in used:
            assert mend(path, [original])
    with duckdb.connect(path) as connection:  # its free blocks are all spoilt by now
        assert connection.sql("SELECT count(DISTINCT x) FROM b").fetchall() == [(200_000,)]


def test_a_list_of_free_blocks_that_fills_several_pages(tmp_path):
    path = tmp_path / "long.duckdb"
    with connect(path) as store:
        store.execute("SET force_compression = 'uncompressed'")
        store.execute("CREATE TABLE a AS SELECT range::HUGEINT AS x FROM range(8_500_000)")
        for statement in ("CHECKPOINT", NOISE.format("b", 1), "CHECKPOINT", "DROP TABLE a"):
            store.execute(statement)
    used = blocks_of(path)
    free = set(range(used[-1])) - set(used)
    assert len(free) > 4088 / 8
    for block in free:
        spoil(path, block)
    assert damaged_parts(path) == []
    path.unlink()


@pytest.mark.parametrize("offset", [0, 100, 4096 + 8, 2 * 4096 + 3000])
def test_a_header_is_mended_and_then_the_blocks_behind_it(original, path, offset):
    overwrite(path, offset, b"\xff" * 8)
    spoil(path, blocks_of(original, "b")[0])
    assert damaged_parts(path)[0] == (offset // 4096 * 4096, 4096)
    assert mend(path, [original]) and path.read_bytes() == original.read_bytes()


@pytest.mark.parametrize("kept", [0, 5000, 0.9])
def test_a_file_that_is_cut_short(path, kept):
    os.truncate(path, int(kept * path.stat().st_size) if kept < 1 else kept)
    assert damaged_parts(path)


def test_a_different_block_in_the_same_place_mends_nothing(original, path, tmp_path):
    other = tmp_path / "other.duckdb"
    with connect(other) as store:
        for name in "abc":
            store.execute(NOISE.format(name, 7))
    first, second, *_ = blocks_of(original, "b")
    assert {first, second} <= set(blocks_of(other))
    spoil(path, first)
    wipe(path, second)
    before = path.read_bytes()
    assert not mend(path, [other]) and path.read_bytes() == before


@pytest.mark.parametrize(
    "layout",
    [
        "STORAGE_VERSION 'v1.0.0', BLOCK_SIZE 16384",
        "STORAGE_VERSION 'latest'",
        "STORAGE_VERSION 'v1.4.0', BLOCK_SIZE 65536",
    ],
)
def test_a_file_that_a_client_wrote_in_another_layout_is_damaged_only_if_it_is(path, layout):
    other = path.with_name("other.duckdb")
    with duckdb.connect(path) as connection:
        connection.execute(f"ATTACH '{other}' AS it ({layout}); COPY FROM DATABASE copy TO it")
        connection.execute("""CREATE TABLE it."my ""own" AS FROM b; CHECKPOINT it""")
        connection.execute("CREATE INDEX by_x ON it.b (x); CHECKPOINT it; DROP INDEX it.by_x")
        [(size,)] = connection.sql(
            "SELECT block_size FROM pragma_database_size() WHERE database_name = 'it'"
        ).fetchall()
    assert damaged_parts(other) == []
    overwrite(other, HEADERS + blocks_of(other, "b")[0] * size + 1000, b"\xff" * 64)
    assert damaged_parts(other) and not mend(other, [path])


def test_a_file_from_a_later_duckdb_is_not_called_damaged(path):
    words = list(struct.unpack("<512Q", path.read_bytes()[:4096]))
    words[1] += 5000 << 32  # the storage version, which follows four letters
    words[0] = reduce(xor, (word * 0xBF58476D1CE4E5B9 % 2**64 for word in words[1:]), 5381)
    overwrite(path, 0, struct.pack("<512Q", *words) + os.urandom(100_000))
    with pytest.raises(duckdb.Error, match="version"):
        duckdb.connect(path)
    assert damaged_parts(path) == []
