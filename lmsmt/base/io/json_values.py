"""JSON values that follow one another: one document, JSON Lines, or several indented records."""

import json
import re
from collections.abc import Iterator
from typing import Any

from lmsmt.base.errors import LmsmtError

_SPACE = re.compile(r"[\s\ufeff]*")


def json_values(text: str, name: str, decoder: json.JSONDecoder) -> Iterator[tuple[int, Any]]:
    """Each value of the file `name`, after the number of the line on which it starts."""
    position, counted, line = 0, 0, 1
    while (space := _SPACE.match(text, position)) and (position := space.end()) < len(text):
        line, counted = line + text.count("\n", counted, position), position
        try:
            value, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            # A record that lacks its end is noticed only on the next line, so both lines are named.
            raise LmsmtError(
                f"{name}, line {line}: the record that starts here is not JSON ({error}). Mend it."
            ) from None
        yield line, value
