"""Telling the author of a feature where it failed, without the frames of the search around it."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from lmsmt.base.errors import LmsmtError
from lmsmt.contract.feature import Feature
from lmsmt.contract.inputs import Source

NEW_WORDS = (
    "A copied word has an id beyond the target vocabulary. Use source.known(words) for ids that are safe "
    "to look up, or source.strings(words) for the words themselves."
)


def place_in_feature(error: Exception) -> str | None:
    """The innermost line of a user's feature that `error` passed through, if any."""
    places = [
        f"{frame.f_code.co_qualname} ({frame.f_code.co_filename}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if isinstance(frame.f_locals.get("self"), Feature)
        and frame.f_globals.get("__name__", "").split(".")[0] not in ("lmsmt", "torch")
    ]
    return places[-1] if places else None


@contextmanager
def explaining_new_words(source: Source) -> Iterator[None]:
    """Name the usual cause of a bad index in a user's feature."""
    try:
        yield
    except (IndexError, RuntimeError) as error:
        is_bad_index = isinstance(error, IndexError) or "out of bounds" in str(error)
        if is_bad_index and source.new_words and (place := place_in_feature(error)):
            raise LmsmtError(f"{place} failed: {error}. {NEW_WORDS}") from error
        raise
