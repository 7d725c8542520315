import pytest

from lmsmt.corpus.readers.formats import read_pairs
from lmsmt.corpus.readers.request import Request


@pytest.fixture
def read(tmp_path):
    def reader(name, content, languages=("de", "en"), **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_pairs(Request(tmp_path / name, languages, **options))

    return reader
