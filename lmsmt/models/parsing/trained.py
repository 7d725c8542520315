"""A parser that lmsmt has trained: its training, its files, and its answers to text."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.atomic import damaged, read_json, write_json
from lmsmt.base.io.digests import checksum, digest
from lmsmt.base.io.storage import load_module, save_tensors
from lmsmt.base.progress import log, progress
from lmsmt.base.settings import build, to_settings
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.syntax.dependencies import ROOT, Word
from lmsmt.corpus.syntax.parser import Parser, is_too_long
from lmsmt.models.parsing.config import ParserConfig
from lmsmt.models.parsing.cutting import Cutter
from lmsmt.models.parsing.model import ParserModel
from lmsmt.models.parsing.treebank import UNSEEN, Labels, Sentences, Treebank
from lmsmt.search.pieces import cut
from lmsmt.training.batches import hold_out
from lmsmt.training.loop import train
from lmsmt.training.measures import Measure
from lmsmt.training.pretrained.encoding import WordEncoder

KIND = "parser"
LONGEST = 160
"""The chart is cubic, so a longer sentence is parsed in pieces, and is not learnt from."""

_SETTINGS, _PARAMETERS = "settings.json", "parameters.safetensors"
_SENTENCES_AT_ONCE = 10_000


@dataclass(frozen=True)
class _Settings:
    config: ParserConfig
    labels: Labels
    counts: dict[str, int]


def train_parser(
    config: ParserConfig, treebank: Treebank, dev: Treebank, device: torch.device, directory: Path
) -> None:
    """Leave a parser in `directory`. Without `dev`, some sentences are held out in its place."""
    usable, dev = ([words for words in each if 0 < len(words) <= LONGEST] for each in (treebank, dev))
    if len(usable) < len(treebank):
        log.warning(
            "%d sentences are empty or have over %d words, and are skipped.",
            len(treebank) - len(usable),
            LONGEST,
        )
    require(len(usable) > 1, "A parser cannot learn from fewer than two trees. Give it more.")
    torch.manual_seed(config.training.seed)
    labels, encoder = (
        Labels.of(usable),
        WordEncoder.fetch(config.encoder) if config.scores == "pretrained" else None,
    )
    examples = labels.encode(usable)
    if dev:
        held_out = labels.encode(dev)
    else:
        held_out, examples = (examples[rows] for rows in hold_out(len(examples), config.training.held_out))
    held_out = held_out[held_out.lengths.argsort(stable=True)]
    with torch.device("cpu"):
        model = ParserModel(config, labels, encoder)
    model.survey(examples)
    reranker, model.reranker = model.reranker, None  # It learns from the finished baseline.

    def measures(batch: Sentences, losses: Tensor) -> dict[str, Measure]:
        found = model(replace(batch, tags=batch.tags.with_values(torch.full_like(batch.tags.values, UNSEEN))))
        return {
            "UAS": Measure.accuracy(found.heads.values == batch.heads.values),
            "tags": Measure.accuracy(found.tags.values == batch.tags.values),
        }

    train(model.to(device), model.loss, examples, held_out, config.training, directory, measures, "UAS")
    if reranker:
        reranker.estimate(examples)
        model.reranker, forests, heads = reranker.to(device), [], []
        for _, batch in progress(list(model.batches(held_out)), "Forests", "batch"):
            tagged, _, scores = model.scored(batch)
            forests += reranker.forests(tagged, scores)
            heads += batch.heads.tolist()
        reranker.tune(forests, heads)
    write_json(directory / _SETTINGS, to_settings(_Settings(config, labels, dict(Cutter.of(usable).counts))))
    save_tensors(directory / _PARAMETERS, model.state_dict())
    if encoder:
        encoder.origin.save(directory)


class TrainedParser(Parser):
    """What `train_parser` left in `directory`. It is data and not code, and is loaded on first use."""

    def __init__(self, name: str, directory: Path, device: torch.device) -> None:
        self.name, self.directory, self._device = name, directory, device

    @cached_property
    def identity(self) -> str:
        require(
            (self.directory / _PARAMETERS).is_file(),
            f"The parser {self.name} has lost its files. Train it again.",
        )
        return digest(checksum(self.directory / name) for name in (_SETTINGS, _PARAMETERS))

    def copy_to(self, directory: Path) -> None:
        shutil.copytree(
            self.directory, directory, ignore=shutil.ignore_patterns("stage.json"), dirs_exist_ok=True
        )

    def parse_tokens(self, sentences: Sequence[Tokens]) -> list[list[Word]]:
        parsed = self._parse(list(map(self._cutter.respelt, sentences)))
        return [
            [replace(word, form=token) for word, token in zip(words, tokens, strict=False)]
            for words, tokens in zip(parsed, sentences, strict=True)
        ]

    def parse_lines(self, lines: Sequence[str]) -> list[tuple[list[Word], list[int]]]:
        placed = list(map(self._cutter, lines))
        parsed = self._parse([[word for _, word in each] for each in placed])
        return [(words, [start for start, _ in own]) for words, own in zip(parsed, placed, strict=True)]

    def parse_tagged(self, treebank: Treebank) -> list[list[Word]]:
        """New trees for words whose tags are given."""
        return self._parse([[word.form for word in words] for words in treebank], treebank)

    def _parse(self, sentences: Sequence[Tokens], tagged: Treebank | None = None) -> list[list[Word]]:
        pieces = [
            [] if is_too_long(number, len(words)) else cut(words, LONGEST)
            for number, words in enumerate(sentences, 1)
        ]
        tags = (word for words, own in zip(tagged or (), pieces, strict=False) if own for word in words)
        flat, parsed = [piece for own in pieces for piece in own], []
        with progress(None, "Parsing", "sentence", len(flat)) as bar:
            for start in range(0, len(flat), _SENTENCES_AT_ONCE):
                forms = flat[start : start + _SENTENCES_AT_ONCE]
                encoded = self._settings.labels.encode_words(forms)
                if tagged:
                    encoded = replace(
                        encoded,
                        tags=self._settings.labels.tags_of([list(islice(tags, len(each))) for each in forms]),
                    )
                order, parts = zip(
                    *((rows, self._model(batch).to("cpu")) for rows, batch in self._model.batches(encoded)),
                    strict=True,
                )
                parsed += self._settings.labels.decode(
                    forms, Sentences.concatenate(parts)[torch.cat(order).argsort()]
                )
                bar.update(len(forms))
        remaining = iter(parsed)
        return [_joined(list(islice(remaining, len(own)))) for own in pieces]

    @cached_property
    def _settings(self) -> _Settings:
        content = read_json(self.directory / _SETTINGS)
        try:
            return build(_Settings, content)
        except LmsmtError as error:
            raise damaged(self.directory / _SETTINGS, error) from None

    @cached_property
    def _cutter(self) -> Cutter:
        return Cutter(self._settings.counts)

    @cached_property
    def _model(self) -> ParserModel:
        config = self._settings.config
        encoder = WordEncoder.load(self.directory, config.encoder) if config.scores == "pretrained" else None
        with torch.device("cpu"):
            model = ParserModel(config, self._settings.labels, encoder)
        load_module(self.directory / _PARAMETERS, model, any_size=True)
        return model.eval().requires_grad_(False).to(self._device)


def _joined(pieces: Sequence[Sequence[Word]]) -> list[Word]:
    """Join the trees of a sentence's pieces. The top word of each later one hangs from that of the first."""
    words: list[Word] = []
    for piece in pieces:
        start, top = len(words), next((at for at, word in enumerate(words) if word.head == ROOT), ROOT)
        for word in piece:
            if start:
                word = (
                    replace(word, head=top, full_relation="dep")
                    if word.head == ROOT
                    else replace(word, head=start + word.head)
                )
            words.append(word)
    return words
