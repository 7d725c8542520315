"""Writes that either finish or leave the previous file as it was."""

import errno
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.compression import COMPRESSIONS
from lmsmt.base.io.text import STANDARD_STREAM

_DESCRIPTOR_FOLDERS = ("/dev", "/dev/fd", "/proc/self/fd")
_GZIP_LEVEL = 4  # Python's default of 9 takes six times as long, for a file that is a tenth smaller.


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block ends well."""
    path = Path(path).resolve()
    require(not path.is_dir(), f"{path} is a directory. Name a file to write.")
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.filename = str(path)  # A failed write does not say where.
        raise
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def open_output(path: str | Path) -> Iterator[TextIO]:
    """Write UTF-8 text atomically, compressed if the suffix asks for it. `-` is standard output."""
    if str(path) == STANDARD_STREAM:
        yield sys.stdout
    elif is_stream(Path(path)):
        with Path(path).open("a", encoding="utf-8", newline="\n") as stream:
            yield stream
    else:
        compression = COMPRESSIONS.get(Path(path).suffix)
        opener: Any = compression.open if compression else open
        if Path(path).suffix == ".gz":
            opener = partial(opener, compresslevel=_GZIP_LEVEL)
        with replacing(path) as temporary, opener(temporary, "wt", encoding="utf-8", newline="\n") as stream:
            yield stream


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe, a device or a file descriptor, which must be written in place.

    A rename would destroy a pipe or a device, or the log that `/dev/stdout` is being appended to.
    """
    return path.is_char_device() or path.is_fifo() or path.parent in map(Path, _DESCRIPTOR_FOLDERS)


def write_lines(path: str | Path, lines: Iterable[str]) -> None:
    """Write `lines`, each with a line feed."""
    with open_output(path) as stream:
        stream.writelines(f"{line}\n" for line in lines)


def write_json(path: str | Path, content: Any) -> None:
    """Write `content` as indented JSON."""
    write_lines(path, [json.dumps(content, indent=2, ensure_ascii=False)])


def read_json(path: Path) -> Any:
    """Read what `write_json` wrote."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError, RecursionError) as error:
        raise damaged(path, error) from None


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """A JSON object without its `format`, which must be a version up to `newest`."""
    content = read_json(path)
    version = content.pop("format", None) if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise damaged(path, "no format version")
    require(
        version <= newest,
        f"{path} has format version {version}, and this lmsmt reads up to {newest}. Upgrade lmsmt.",
    )
    return content


@contextmanager
def interpreting(path: Path) -> Iterator[None]:
    """Refuse stored files under `path` that can be read, but hold something other than they should."""
    try:
        yield
    except (AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise damaged(path, f"{type(error).__name__}: {' '.join(str(error).split())[:200]}") from error


def damaged(path: Path, cause: object) -> LmsmtError:
    """The refusal of a stored file that cannot be opened."""
    return LmsmtError(f"{path} is missing, truncated or damaged ({cause}). Copy or build it again.")
