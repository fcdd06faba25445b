"""From a path to each symbol's series, through any archive that holds them."""

from pathlib import Path, PurePath

from .....config import Limits, ReadOptions
from .....config.errors import RefusalError
from ...tables import NoRowsError, naming, open_table, unpacked
from .._delivery import Recall
from ._reading import NoValuesError, Reading
from ._table_reader import TableReader


def read_prices(
    path: Path,
    options: ReadOptions | None = None,
    limits: Limits | None = None,
    origin: str | None = None,
    default_symbol: str | None = None,
    recall: Recall | None = None,
    megabytes_taken: float = 0,
) -> Reading:
    """Read a price file, or refuse it.

    `origin` stands for the path in messages and records. `default_symbol` is given for a source's
    reply, which has no name of its own. `recall` looks up the symbols that are already stored.
    `megabytes_taken` is the part of the limit on memory that other files of the same load need.
    """
    options, limits, origin = options or ReadOptions(), limits or Limits(), origin or str(path)
    reply = default_symbol is not None

    def read(file: Path, origin: str, names: list[str], taken: float = 0) -> Reading:
        with open_table(file, options, limits, stack=True) as table:
            reader = TableReader(table, options, origin, names, recall)
            reader.reserve_memory(limits, megabytes_taken + taken)
            return reader.read()

    with naming(origin), unpacked(path, limits, downloaded=reply) as members:
        if len(members) == 1:
            [(file, name)] = members
            # Many archives call their one file data.csv, so the archive's own name comes first.
            own = path.stem if file == path else _stem(path, name)
            return read(
                file, origin, [default_symbol or own, PurePath(name).stem][: 1 + (file != path)]
            )
        whole = Reading(origin, facts={"files": str(len(members))})
        for file, name in members:
            try:
                with naming(name):
                    part = read(file, f"{origin}/{name}", [PurePath(name).stem], whole.megabytes)
                    whole.include(part, name)
            except (NoRowsError, NoValuesError) as empty:
                whole.notes.append(str(empty))
            except RefusalError as refusal:
                whole.refused[name] = str(refusal)
        if not whole.deliveries:
            causes = list(whole.refused.values())
            raise RefusalError(causes[0]) if causes else NoRowsError(whole.notes[0])
        return whole


def _stem(archive: Path, member: str) -> str:
    """Return `prices` for prices.zip, prices.csv.zip and prices.csv.gz alike."""
    return archive.stem.removesuffix(PurePath(member).suffix) or archive.stem
