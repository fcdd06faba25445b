"""From a file, folder or pattern to the files that it means."""

import glob
import os
from pathlib import Path

from ....config.errors import RefusalError
from ..tables import SUFFIXES


def expand(pattern: str, base: Path) -> list[Path]:
    """Return the files in order of name; none if an existing folder has no match.

    A relative pattern starts at `base`. A folder is searched to any depth.
    """
    given = (
        Path(pattern).expanduser() if pattern.startswith(("~/", f"~{os.sep}")) else Path(pattern)
    )
    path = base / given
    try:
        if path.is_file():
            return [path]
        if path.is_dir():
            matches = [path]
        elif path.exists():
            raise RefusalError(f"{pattern}: this is a pipe or device. Save it to a file first.")
        else:
            fixed = next((p for p in given.parents if not glob.has_magic(str(p))), Path())
            if not (glob.has_magic(pattern) and (base / fixed).is_dir()):
                raise RefusalError(f"{pattern}: there is no such file or folder. Check the path.")
            names = glob.glob(str(given), root_dir=base, recursive=True)  # noqa: PTH207
            matches = [base / name for name in names]
        files = {file for match in matches for file in _within(match)}
    except OSError as error:
        raise RefusalError(
            f"{pattern}: cannot be read ({error.strerror}). Check the path."
        ) from None
    # Excel keeps a lock file, ~$name, beside an open workbook.
    return sorted(file for file in files if file.is_file() and not file.name.startswith("~$"))


def _within(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [
        file
        for file in path.rglob("*")
        if file.suffix.lower() in SUFFIXES
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
    ]
