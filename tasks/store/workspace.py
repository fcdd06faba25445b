"""Where a workspace keeps its files."""

from dataclasses import dataclass
from pathlib import Path

from ..base.text import file_stem


@dataclass(frozen=True)
class Workspace:
    """A workspace folder. Constructing one touches nothing on disk."""

    root: Path

    @classmethod
    def at(cls, directory: str | Path) -> "Workspace":
        """Return the workspace in a folder, by its absolute path."""
        return cls(Path(directory).expanduser().resolve())

    @property
    def label(self) -> str:
        """The folder's name and a hash of its path, to tell workspaces apart on one server."""
        return f"{file_stem(self.root.name)[:-8]}{file_stem(str(self.root))[-8:]}"

    @property
    def published(self) -> Path:
        """The read-only copy of the database that analysts open."""
        return self.root / "tailwatch.duckdb"

    @property
    def reports(self) -> Path:
        """The folder of HTML pages."""
        return self.root / "reports"

    @property
    def private(self) -> Path:
        """The folder of files that only runs use."""
        return self.root / ".tailwatch"

    @property
    def working(self) -> Path:
        """The database that runs write."""
        return self.private / "working.duckdb"

    @property
    def verified(self) -> Path:
        """The last published database that a later run read whole and found sound."""
        return self.private / "verified.duckdb"

    @property
    def copies(self) -> tuple[Path, Path, Path]:
        """The places of the database's copies, from the newest to the oldest."""
        return self.working, self.published, self.verified
