import bz2
import gzip
import lzma
import random
import unicodedata

import pytest

from lmsmt import LmsmtError
from lmsmt.base.io.arrivals import blocks_as_they_arrive
from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.escaping import escape, unescape
from lmsmt.base.io.text import read_lines

LINES = ["café au lait", "", "猫 が いる", "naïve end"]
TEXT = "\n".join(LINES) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        b"\xfe\xff" + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.rstrip().encode(),
        TEXT.replace(" ", " \t  ").replace("\n", " \n\t").rstrip("\t").encode(),
        unicodedata.normalize("NFD", TEXT).encode(),
        *(TEXT.replace(" ", gap).encode() for gap in "\u2028\x85\f\r\t"),
        *(module.compress(TEXT.encode("utf-16")) for module in (gzip, bz2, lzma)),
    ],
)
def test_a_file_saved_another_way_reads_the_same(tmp_path, content):
    (tmp_path / "text").write_bytes(content)
    assert read_lines(tmp_path / "text") == LINES


@pytest.mark.parametrize(
    ("line", "encoding"), [("café", "latin-1"), ("猫がいる", "shift_jis"), ("我们", "gbk")]
)
def test_a_legacy_encoding_must_be_named(tmp_path, line, encoding):
    (tmp_path / "text").write_bytes(f"plain\n{line}\n".encode(encoding))
    with pytest.raises(LmsmtError, match=r"text, line 2: .*encoding="):
        read_lines(tmp_path / "text")
    assert read_lines(tmp_path / "text", encoding) == ["plain", line]


def test_utf8_that_is_read_as_a_legacy_encoding_gets_a_warning(tmp_path, caplog):
    for encoding, is_warned in (("latin-1", False), ("utf-8", True)):
        (tmp_path / "text").write_bytes("café au lait\n".encode(encoding))
        read_lines(tmp_path / "text", "latin-1")
        assert ("looks like UTF-8" in caplog.text) == is_warned


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (gzip.compress(TEXT.encode())[:-12], "truncated"),
        (lzma.compress(TEXT.encode())[:-12], "truncated"),
        (bz2.compress(TEXT.encode())[:-12], "truncated"),
        ("plain\n".encode("utf-16-le"), "line 1: .*encoding="),
        ("plain\n".encode("utf-16-be"), "line 1: .*encoding=utf-16-le or utf-16-be"),
        ("café\na\0b\n".encode(), "line 2: this line has a NUL character"),
        (b"one\rtwo\rthree\r", "carriage returns"),
    ],
)
def test_unreadable_files_are_refused(tmp_path, content, complaint):
    (tmp_path / "text").write_bytes(content)
    with pytest.raises(LmsmtError, match=complaint):
        read_lines(tmp_path / "text")


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    def failing():
        yield "new"
        raise OSError("No space left on device")

    write_lines(tmp_path / "out.gz", ["old"])
    with pytest.raises(OSError, match="No space"):
        write_lines(tmp_path / "out.gz", failing())
    assert gzip.decompress((tmp_path / "out.gz").read_bytes()) == b"old\n"
    assert [path.name for path in tmp_path.iterdir()] == ["out.gz"]


def test_writing_to_an_open_descriptor_keeps_what_it_holds(tmp_path):
    with (tmp_path / "log").open("a") as log:
        print("earlier", file=log, flush=True)
        write_lines(f"/dev/fd/{log.fileno()}", ["new"])
    assert read_lines(tmp_path / "log") == ["earlier", "new"]


def test_escaping_is_reversible_and_removes_reserved_spellings():
    draw = random.Random(0)
    parts = ["|", "&", "amp;", "#124;", "lt;", "&gt;", "s", "<s>", "</s>", "<unk>", "<", "x"]
    for _ in range(20_000):
        token = "".join(draw.choices(parts, k=draw.randint(1, 5)))
        assert unescape(escape(token)) == token
        assert "|" not in escape(token) and escape(token) not in ("<s>", "</s>", "<unk>")
    assert [escape(token) for token in ("&amp;", "&apos;s", "[", "|||")] == [
        "&amp;",
        "&apos;s",
        "[",
        "&#124;" * 3,
    ]


def test_arriving_lines_keep_their_order_and_their_error():
    def lines():
        yield from map(str, range(100))
        raise LmsmtError("bad line")

    blocks = []
    with pytest.raises(LmsmtError, match="bad line"):
        blocks.extend(blocks_as_they_arrive(lines(), 7))
    assert [line for block in blocks for line in block] == list(map(str, range(100)))
    assert max(map(len, blocks)) <= 7
