"""The files inside a zip or tar archive. They are read into memory, and nothing is written to disk."""

import io
import re
import tarfile
import zipfile
from collections.abc import Iterator
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.compression import MAX_EXPANSION, decompressed, largest_content

HEAD_SIZE = 265  # The mark of tar ends here.

_ZIP = b"PK\x03\x04"
_TAR = re.compile(rb".{257}ustar(\0|  \0)", re.DOTALL)
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}
_NOTES = re.compile(r"(^|/)(__MACOSX/|\.[^/.][^/]*$|(readme|licen[sc]e|copying|_about)[^/]*$)", re.IGNORECASE)


def is_archive(head: bytes) -> bool:
    """Whether a file that starts with `head` is a zip or a tar file. A workbook is a zip file too."""
    return head.startswith(_ZIP) or bool(_TAR.match(head))


def unpack(content: bytes, name: str) -> dict[str, bytes]:
    """The decompressed files of an archive by their names, without notes such as a README.

    A workbook is left whole, under the empty name.
    """
    room, files = largest_content(len(content)), {}
    too_large = (
        f"{name} expands to over {MAX_EXPANSION} times its size, which text does not. "
        "If you trust it, unpack it first."
    )
    try:
        members = list(_members(content))
        require(sum(size for _, size, _ in members) <= room, too_large)
        if content.startswith(_ZIP) and _OFFICE_PARTS & {inner for inner, _, _ in members}:
            return {"": content}
        for inner, _, open_member in members:
            if not _NOTES.search(inner):
                files[inner] = decompressed(io.BufferedReader(open_member()), name).read(room + 1)
                room -= len(files[inner])
                require(room >= 0, too_large)
    except (zipfile.BadZipFile, tarfile.TarError, ValueError) as error:
        raise LmsmtError(f"{name} is truncated or damaged ({error}). Copy it again.") from None
    except RuntimeError as error:  # A password, or a method of compression that Python lacks.
        raise LmsmtError(f"{name} cannot be unpacked here ({error}). Unpack it first.") from None
    require(bool(files), f"{name} is an archive without text. Check the path.")
    return files


def several_files(name: str, files: dict[str, bytes]) -> LmsmtError:
    """The refusal of an archive in which the wanted text cannot be told from the rest."""
    listing = ", ".join(list(files)[:10]) + ", ..." * (len(files) > 10)
    return LmsmtError(f"{name} is an archive of {len(files)} files: {listing}. Unpack it, and name the text.")


def _members(content: bytes) -> Iterator[tuple[str, int, Any]]:
    """The name and the size of each plain file, and a function that opens it. Links are not followed."""
    if content.startswith(_ZIP):
        zipped = zipfile.ZipFile(io.BytesIO(content))
        for entry in zipped.infolist():
            if not entry.is_dir():
                yield entry.filename, entry.file_size, lambda entry=entry: zipped.open(entry)
        return
    tarred = tarfile.TarFile(fileobj=io.BytesIO(content))
    for member in tarred:
        if member.isfile():
            yield member.name, member.size, lambda member=member: tarred.extractfile(member)
