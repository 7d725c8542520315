"""Reading compressed streams, which are told by their first bytes and not by their names."""

import bz2
import gzip
import io
import lzma
import re
from typing import Any

from lmsmt.base.errors import require

COMPRESSIONS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
MAX_EXPANSION = 250  # Text shrinks to a third or so, and n-best lists to a thirtieth.

_MAGIC = {rb"\x1f\x8b\x08": gzip, rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2, rb"\xfd7zXZ\x00": lzma}
_BLOCK = 32 * 2**20  # Less than this may have any ratio, as a file of document ids has.


def decompressed(stream: Any, name: str) -> Any:
    """A buffered stream of the content of the buffered `stream`."""
    head = stream.peek(10)
    for magic, module in _MAGIC.items():
        if re.match(magic, head):
            return io.BufferedReader(_Bounded(stream, module, name))
    return stream


def largest_content(packed: int) -> int:
    """The most bytes that an archive of `packed` bytes may hold."""
    return max(_BLOCK, MAX_EXPANSION * packed)


class _Counted(io.RawIOBase):
    def __init__(self, stream: Any) -> None:
        self._stream, self.count = stream, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = self._stream.readinto(buffer)
        self.count += size
        return size


class _Bounded(io.RawIOBase):
    """Decompresses a block ahead, so that a bomb is refused before any of its lines is worked on."""

    def __init__(self, stream: Any, module: Any, name: str) -> None:
        self._packed, self._name, self._block = _Counted(stream), name, io.BytesIO()
        self._unpacked = module.open(self._packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := self._block.readinto(buffer):
            return size
        before, block = self._packed.count, self._unpacked.read(_BLOCK)
        require(
            len(block) < _BLOCK or len(block) <= MAX_EXPANSION * (self._packed.count - before),
            f"{self._name} expands to over {MAX_EXPANSION} times its size, which text does not. "
            "If you trust it, decompress it first.",
        )
        self._block = io.BytesIO(block)
        return self._block.readinto(buffer)
