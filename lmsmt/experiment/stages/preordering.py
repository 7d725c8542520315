"""The stages that put the source side of the training text into the order of the target."""

import shutil
from dataclasses import replace
from pathlib import Path

from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.tensors import Ragged, take
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.stages.alignment import load_alignments, save_alignments
from lmsmt.experiment.stages.cache import Stages
from lmsmt.system.corpus import load_corpus
from lmsmt.system.features import load_preorderer
from lmsmt.system.manifest import StoredFeature
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.align.links import AlignedBitext


def preorder_corpus(
    stages: Stages,
    stored: StoredFeature,
    corpus: Path,
    alignment: Path,
    annotations: Path | None,
    runtime: RuntimeConfig,
) -> tuple[Path, Path]:
    """Stages that take the places of `corpus` and `alignment`."""

    def make_corpus(directory: Path) -> None:
        words, text = Vocabularies.load(corpus), load_corpus(corpus)
        preorderer = load_preorderer(stored, stages.directory.parent, words).to(choose_device(runtime.device))
        known = Annotations.load(annotations) if annotations else Annotations()
        orders = Ragged.from_lists(preorderer.orders(known.attach(words.source.decode(text.source))))
        shutil.copytree(corpus, directory, dirs_exist_ok=True, ignore=shutil.ignore_patterns("stage.json"))
        source = text.source.with_values(text.source.at(orders.rows, orders.values))
        save_record(directory / "bitext.safetensors", Bitext(source, text.target))
        save_record(directory / "orders.safetensors", orders)

    def make_alignment(directory: Path) -> None:
        orders, text = load_record(reordered / "orders.safetensors", Ragged), load_corpus(corpus)
        save_alignments(
            directory, [moved_links(replace(text, links=each), orders) for each in load_alignments(alignment)]
        )

    reordered = stages.ensure("preordered-corpus", [corpus.name, stored.stage], make_corpus)
    return reordered, stages.ensure("preordered-alignment", [reordered.name, alignment.name], make_alignment)


def moved_links(pairs: AlignedBitext, orders: Ragged) -> Ragged:
    """The links of `pairs`, sorted, once their source words are in these `orders`."""
    new_places = (take(orders.offsets, orders.rows) + orders.values).argsort()
    source = take(new_places, pairs.linked_words()[0])
    links = pairs.links.values.clone()
    links[:, 0] = take(orders.positions, source)
    return pairs.links.with_values(take(links, ((source << 20) + links[:, 1]).argsort()))
