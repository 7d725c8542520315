"""Keeping what the user typed. The type of an option, and not the look of its value, says what it is."""

import re
from contextlib import suppress
from typing import Any

import yaml


def is_plain_number(text: str) -> bool:
    """Whether it is a number that would be written the same way again, unlike `007` and `1.10`."""
    for kind in (int, float):
        with suppress(ValueError):
            return str(kind(text)) == text and text[-1].isdigit()
    return False


class RecipeLoader(yaml.SafeLoader):
    """YAML would read Norwegian's code `no` as false, `010` as 8 and `12:30` as 750. Here they stay text."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        tag = super().resolve(kind, value, implicit)
        name = tag.rpartition(":")[2]
        is_misread = (
            name in ("timestamp", "value")
            or (name == "bool" and value.lower() not in ("true", "false"))
            or (name in ("int", "float") and not is_plain_number(value) and not re.match("0[xb]", value))
        )
        return self.DEFAULT_SCALAR_TAG if is_misread else tag
