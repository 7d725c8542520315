"""The stage that turns the training text into word ids."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import write_json
from lmsmt.base.io.digests import digest
from lmsmt.base.io.storage import save_record, save_tensors
from lmsmt.base.progress import log
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import Bitext, CleaningConfig, ParallelText, Tokens, bitext_of, clean
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.mapping.training import train_mapping, usable_pairs
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.data import DataConfig
from lmsmt.experiment.orthography import orthography_inputs, settle_orthography
from lmsmt.experiment.stages.cache import Stages
from lmsmt.system.corpus import COPIES, corpus_counts, has_copies, load_bitext, load_copies


def prepare_corpus(stages: Stages, text: ParallelText, data: DataConfig, earlier: Path | None = None) -> Path:
    """Tokenisers, vocabularies, and the cleaned training text as word ids.

    After an `earlier` corpus, it has the same tokenisers, and its vocabularies extend that one's.
    """
    given = TextMapping.load(earlier) if earlier else TextMapping(*data.tokenizers())

    def make(directory: Path) -> None:
        workers = torch.get_num_threads()
        if not earlier:
            settle_orthography(given, text, data, text.encoding, directory)
        mapping = given if earlier else train_mapping(given, text, data.vocabulary_size, directory, workers)
        mapping.save(directory)
        pairs = usable_pairs(mapping, text, data.cleaning, workers)
        kept, skipped = torch.cat(pairs.lines), dict(pairs.skipped)
        _report_cleaning(len(kept), skipped)
        known = Vocabularies.load(earlier) if earlier else None
        bitext, vocabularies = bitext_of(pairs.source, pairs.target, known)
        vocabularies.save(directory)
        save_record(directory / "bitext.safetensors", bitext)
        save_tensors(directory / "lines.safetensors", {"kept": kept})
        if mapping.copying:
            save_record(directory / COPIES, Ragged.concatenate(pairs.copies))
        write_json(directory / "counts.json", {"pairs": len(kept), "skipped": skipped})

    inputs = {
        "text": [digest(text.source), digest(text.target)],
        "tokenizers": [[each.kind, each.language] for each in (given.source, given.target)],
        "protect": [data.protect, data.protect_patterns],
        "vocabulary_size": data.vocabulary_size,
        "cleaning": data.cleaning,
        **orthography_inputs(text, data),
        **({"earlier": earlier.name} if earlier else {}),
    }
    return stages.ensure("corpus", inputs, make)


def join_corpora(stages: Stages, corpora: Sequence[Path]) -> Path:
    """The pairs of all, each of which came after the one before."""

    def make(directory: Path) -> None:
        TextMapping.load(corpora[-1]).save(directory)
        Vocabularies.load(corpora[-1]).save(directory)
        save_record(directory / "bitext.safetensors", Bitext.concatenate(list(map(load_bitext, corpora))))
        if has_copies(corpora[0]):
            save_record(directory / COPIES, Ragged.concatenate(list(map(load_copies, corpora))))
        counts = list(map(corpus_counts, corpora))
        skipped: Counter[str] = sum((Counter(each["skipped"]) for each in counts), Counter())
        write_json(
            directory / "counts.json", {"pairs": sum(each["pairs"] for each in counts), "skipped": skipped}
        )

    return stages.ensure("corpus", [each.name for each in corpora], make)


def select_pairs(
    source: Sequence[Tokens], target: Sequence[Tokens], config: CleaningConfig
) -> tuple[list[int], dict[str, int]]:
    """`clean`, with a report."""
    kept, skipped = clean(source, target, config)
    _report_cleaning(len(kept), skipped)
    return kept, skipped


def _report_cleaning(kept: int, skipped: Mapping[str, int]) -> None:
    """Warn of the pairs that were `skipped` for each reason, and refuse a text of which none were `kept`."""
    reasons = ", ".join(f"{count} {reason}" for reason, count in skipped.items())
    require(
        bool(kept),
        f"No sentence pair is usable ({reasons}). Check the files, the tokeniser and the cleaning limits.",
    )
    if skipped:
        log.warning("Using %d of %d pairs; skipped %s.", kept, kept + sum(skipped.values()), reasons)
