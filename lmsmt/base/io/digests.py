"""Names for contents, by which caches and downloads know that nothing has changed."""

import hashlib
from collections.abc import Iterable
from pathlib import Path


def checksum(path: Path) -> str:
    """The file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def digest(lines: Iterable[str]) -> str:
    """A short hash of some text."""
    state = hashlib.sha256()
    for line in lines:
        state.update(f"{line}\n".encode())
    return state.hexdigest()[:16]


class NameOrFolder(str):
    """A pretrained model's name on the hub, or its folder."""

    def __new__(cls, text: str) -> "NameOrFolder":
        return super().__new__(cls, Path(text).expanduser() if text.startswith("~/") else text)

    def identity(self) -> str:
        """What stands for the model in a cache key: its name, or a digest of its folder's content."""
        if not Path(self).is_dir():
            return str(self)
        return digest(
            f"{path.name} {checksum(path)}" for path in sorted(Path(self).iterdir()) if path.is_file()
        )
