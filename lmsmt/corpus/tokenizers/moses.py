"""The tokeniser of Moses, whose tokens many parses, links and language models are made for."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from lmsmt.corpus.languages import base_language
from lmsmt.corpus.tokenizers.base import Tokenizer
from lmsmt.corpus.tokenizers.truecasing import Truecaser


class MosesTokenizer(Tokenizer):
    """Moses' rules, for languages that are written with spaces."""

    kind = "moses"
    reads_raw_text = True
    # Tags, entities, variables and bars would be cut apart and never put together again.
    _PROTECTED = (r"</?\w+>", r"&#?\w+;", r"\$\{\w+\}", r"\|{2,}")
    _MOST_PROTECTED = 1000  # In one call of sacremoses.

    def train(self, lines: Sequence[str], vocabulary_size: int) -> None:
        self.truecaser = Truecaser.train(lines)

    @cached_property
    def _moses(self) -> tuple[Any, Any]:
        import sacremoses  # Slow to import, and most systems do without it.

        language = base_language(self.language)
        moses = sacremoses.MosesTokenizer(language)
        # Its own two tests build these sets again for every full stop, which takes most of its time.
        lower, letters = frozenset(moses.IsLower), frozenset(moses.IsAlpha)
        moses.islower, moses.isanyalpha = lower.issuperset, lambda text: not letters.isdisjoint(text)
        return moses, sacremoses.MosesDetokenizer(language)

    def _split(self, line: str) -> list[str]:
        signs = sum(map(line.count, "<&$|"))
        if signs > self._MOST_PROTECTED:
            words = line.split()
            if len(words) == 1:
                return words
            halves = words[: len(words) // 2], words[len(words) // 2 :]
            return [token for half in halves for token in self._split(" ".join(half))]
        protected = self._PROTECTED if signs else None
        return self._moses[0].tokenize(line, escape=False, protected_patterns=protected)

    def _join(self, tokens: Sequence[str]) -> str:
        return self._moses[1].detokenize(tokens, unescape=False)
