"""The words that the Link Grammar parser (Sleator and Temperley 1993) leaves without a link.

Its Python bindings come only for a system's own Python, so the C library is called directly.
"""

import ctypes
import re
from collections.abc import Sequence
from contextlib import ExitStack
from ctypes import c_char_p, c_int, c_size_t, c_void_p
from ctypes.util import find_library
from functools import cache
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.progress import log, progress
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.tokenizers import MosesTokenizer, Tokenizer
from lmsmt.detection.spans import token_spans

NULL_LINKED, LINKED, UNPARSED = range(3)
MAX_TOKENS, MAX_CHARACTERS, MAX_SECONDS = 60, 600, 5

_INSTALL = "Install it: sudo apt-get install link-grammar link-grammar-dictionaries-en"
_CLITIC = re.compile(r" (n't|'(?:s|m|d|t|re|ve|ll))\b", re.IGNORECASE)
_FUNCTIONS: dict[str, list[Any]] = {  # The type of the result, and those of the arguments.
    "lg_error_set_handler": [c_void_p, c_void_p, c_void_p],
    "lg_error_clearall": [c_int],
    "dictionary_create_lang": [c_void_p, c_char_p],
    "dictionary_lookup_list": [c_void_p, c_void_p, c_char_p],
    "free_lookup_list": [None, c_void_p, c_void_p],
    "parse_options_create": [c_void_p],
    "parse_options_set_verbosity": [None, c_void_p, c_int],
    "parse_options_set_spell_guess": [None, c_void_p, c_int],
    "parse_options_set_max_null_count": [None, c_void_p, c_int],
    "parse_options_set_max_parse_time": [None, c_void_p, c_int],
    "sentence_create": [c_void_p, c_char_p, c_void_p],
    "sentence_parse": [c_int, c_void_p, c_void_p],
    "sentence_delete": [None, c_void_p],
    "linkage_create": [c_void_p, c_size_t, c_void_p, c_void_p],
    "linkage_delete": [None, c_void_p],
    "linkage_get_num_links": [c_size_t, c_void_p],
    "linkage_get_link_lword": [c_size_t, c_void_p, c_size_t],
    "linkage_get_link_rword": [c_size_t, c_void_p, c_size_t],
    "linkage_get_word_byte_start": [c_size_t, c_void_p, c_size_t],
    "linkage_get_word_byte_end": [c_size_t, c_void_p, c_size_t],
}


class LinkParser:
    """The English parser. Get it from `link_parser`."""

    def __init__(self) -> None:
        path = find_library("link-grammar")
        require(path is not None, f"The evidence 'link' needs the Link Grammar parser. {_INSTALL}")
        self._library = library = ctypes.CDLL(path)
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, arguments
        library.lg_error_set_handler(None, None)  # Its remarks are then queued, and not printed.
        self._dictionary = library.dictionary_create_lang(b"en")
        require(self._dictionary is not None, f"Link Grammar has no English dictionary. {_INSTALL}")
        self._options = library.parse_options_create()
        library.parse_options_set_verbosity(self._options, 0)
        library.parse_options_set_spell_guess(self._options, 0)
        library.parse_options_set_max_null_count(self._options, MAX_TOKENS)
        library.parse_options_set_max_parse_time(self._options, MAX_SECONDS)
        self._moses = MosesTokenizer("en")

    def __call__(self, sentences: Sequence[Tokens], tokenizer: Tokenizer) -> list[list[int]]:
        """LINKED or NULL_LINKED for each token (equation 8.1), or UNPARSED past the limits."""
        found = []
        for tokens in progress(sentences, "Link Grammar", "sentence"):
            text = self.natural_text(tokens, tokenizer)
            fits = text and len(tokens) <= MAX_TOKENS and len(text) <= MAX_CHARACTERS
            linked = self._linked_characters(text) if fits else None
            found.append(
                [
                    UNPARSED
                    if linked is None
                    else NULL_LINKED
                    if span and linked.isdisjoint(span)
                    else LINKED
                    for span in token_spans(tokens, text)
                ]
            )
        if unparsed := sum(UNPARSED in each for each in found):
            log.info("Link Grammar left %d of %d sentences unparsed.", unparsed, len(found))
        return found

    def natural_text(self, tokens: Tokens, tokenizer: Tokenizer) -> str:
        """The tokens as a person would write them. The parser's dictionary tells which words are names."""
        text = (tokenizer if tokenizer.reads_raw_text else self._moses).detokenize(tokens)
        text = re.sub(r"(?<![\w'-])[a-z]+(?![\w-])", self._cased, _CLITIC.sub(r"\1", text))
        return re.sub(r"\w", lambda first: first[0].title(), text, count=1).strip()

    def _cased(self, word: re.Match[str]) -> str:
        is_name = word[0] == "i" or (not self._lists(word[0]) and self._lists(word[0].title()))
        return word[0].title() if is_name else word[0]

    def _lists(self, word: str) -> bool:
        entries = self._library.dictionary_lookup_list(self._dictionary, word.encode())
        self._library.free_lookup_list(self._dictionary, entries)
        return entries is not None

    def _linked_characters(self, text: str) -> set[int] | None:
        """The positions in `text` of the words' characters that the best parse links. None if it fails."""
        library = self._library
        with ExitStack() as cleanup:
            cleanup.callback(library.lg_error_clearall)
            sentence = library.sentence_create(text.encode(), self._dictionary)
            cleanup.callback(library.sentence_delete, sentence)
            if library.sentence_parse(sentence, self._options) <= 0:
                return None
            linkage = library.linkage_create(0, sentence, self._options)
            cleanup.callback(library.linkage_delete, linkage)
            ends = library.linkage_get_link_lword, library.linkage_get_link_rword
            words = {
                end(linkage, link) for link in range(library.linkage_get_num_links(linkage)) for end in ends
            }
            start, stop = library.linkage_get_word_byte_start, library.linkage_get_word_byte_end
            owners = [at for at, letter in enumerate(text) for _ in letter.encode()]
            return {at for word in words for at in owners[start(linkage, word) : stop(linkage, word)]}


link_parser = cache(LinkParser)
"""Loading the dictionary takes a while, so a process has one parser."""
