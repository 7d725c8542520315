"""The language codes of multilingual translators, such as NLLB, mBART and M2M-100."""

import re
from collections.abc import Sequence
from typing import Any

from lmsmt.base.errors import require, require_choice
from lmsmt.corpus.languages import base_language, stated_script, usual_script

_CODE = re.compile("[a-z]{3}_[A-Z][a-z]{3}")  # NLLB's, which its tokeniser lists only as special tokens.


def codes_of(tokenizer: Any) -> list[str]:
    """The codes that a tokeniser of transformers puts beside a text. Most have none."""
    if not hasattr(tokenizer, "src_lang"):
        return []
    return list(getattr(tokenizer, "lang_code_to_id", ()) or filter(_CODE.fullmatch, tokenizer.get_vocab()))


def matching_code(language: str, codes: Sequence[str], model: str) -> str:
    """The one of a model's `codes` that stands for `language`: `deu_Latn` or `de_DE` for `de`."""
    require(
        bool(language),
        f"{model} must be told both languages. Give its option languages=[SOURCE,TARGET], as in [de,en].",
    )
    if language in codes:
        return language
    found = [code for code in codes if base_language(code) == base_language(language)]
    # NLLB's codes name a script, which must be the one asked for. It also chooses among several.
    if found and _CODE.fullmatch(found[0]) and (len(found) > 1 or stated_script(language)):
        found = [code for code in found if usual_script(code) == usual_script(language)]
    if len(found) != 1:
        require_choice(f"language of {model}", language, found or codes)
    return found[0]
