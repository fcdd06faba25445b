"""Damaging a database file as a bad disk does, at places that DuckDB itself names."""

import os

import duckdb

HEADERS, BLOCK = 3 * 4096, 262_144


def blocks_of(path, *tables):
    """Return the blocks that hold rows of some tables, or with none named all that are in use."""
    with duckdb.connect() as connection:
        connection.execute("ATTACH '{}' AS it (READ_ONLY)".format(str(path).replace("'", "''")))
        connection.execute("USE it")
        every = connection.execute("SELECT table_name FROM duckdb_tables()").fetchall()
        queries = [
            f"SELECT unnest([block_id] || additional_block_ids) FROM pragma_storage_info('{name}')"
            for name in tables or [name for (name,) in every]
        ]
        queries += [] if tables else ["SELECT block_id FROM pragma_metadata_info()"]
        found = connection.execute(" UNION ".join(queries)).fetchall()
    return sorted({block for (block,) in found if block is not None and block >= 0})


def overwrite(path, offset, data):
    mode = path.stat().st_mode
    path.chmod(0o644)
    with path.open("rb+") as file:
        file.seek(offset)
        file.write(data)
    path.chmod(mode)


def spoil(path, block, at=1000):
    """Change 64 bytes of a block."""
    overwrite(path, HEADERS + block * BLOCK + at, os.urandom(64))


def wipe(path, block):
    """Zero a whole block, checksum and all, so that no other copy's can be told to be the same."""
    overwrite(path, HEADERS + block * BLOCK, bytes(BLOCK))
