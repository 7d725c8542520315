"""The small system in which a feature is tried: toy text, a phrase table and a language model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import torch

from lmsmt.base.io.atomic import write_lines
from lmsmt.base.settings import build
from lmsmt.cli.commands.run.experiment import build_system
from lmsmt.cli.commands.run.options import RunConfig
from lmsmt.contract.placement import place
from lmsmt.contract.traits import Level
from lmsmt.corpus.annotations import PARSES, Annotations
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.syntax.files import read_parses
from lmsmt.corpus.toy import write_toy
from lmsmt.experiment.decoding.held_out_decoding import Folds, training_stages
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.features import training_data
from lmsmt.experiment.stages.phrases import Extraction
from lmsmt.features import Feature, LearntFeature, SparseFeature, TrainingData
from lmsmt.search.config import StackConfig
from lmsmt.search.decoder import Decoder
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.system import System

_PAIRS, _SENTENCES = 250, 8
_RULES = {"labels": {"side": "source", "grouping": "exchange", "groups": 2}}
_NEW_WORDS = ["(NN zorblat)", "(S (NP (DT li) (NN zorblat)) (RP go) (NP (NN Ünïcode) (NN cat)) (. .))"]


@dataclass(frozen=True)
class Bench:
    """A system without the feature, and sentences to translate."""

    config: RunConfig
    manifest: Manifest
    decoder: Decoder
    sentences: Sequence[Tokens]
    with_new_words: Sequence[Tokens]

    @classmethod
    def build(cls, directory: Path, has_gaps: bool = False) -> "Bench":
        write_toy(directory)
        data = {"train": directory / "train", "source": "xx", "target": "en", "tokenizer": "none"}
        settings = {
            "out": directory / "system",
            "device": "cpu",
            "data": data,
            "aligner": {"name": "hmm"},
            "tuner": {"name": "simplex"},
            "search": {"beam": 8, "max_inversion": 6},
            "features": {"phrase_scores": {}, "word_count": {}, "lm": {"order": 3}},
            "phrases": {"rules": _RULES if has_gaps else None},
        }
        config = build(RunConfig, settings)
        whole = config.data.read(None, [PARSES])["train"]
        documents = [str(line // 5) for line in range(len(whole.source))]
        whole = replace(whole, annotations=replace(whole.annotations, documents=documents))
        build_system(config, {"train": whole.select(range(_PAIRS))})

        system, unseen = (
            System.load(config.out, device="cpu"),
            whole.select(range(_PAIRS, _PAIRS + _SENTENCES)),
        )
        return cls(
            config,
            Manifest.read(config.out),
            system.decoder,
            unseen.annotations.attach(list(map(system.words_of, unseen.source))),
            _parsed(_NEW_WORDS, directory),
        )

    @cached_property
    def _network(self) -> Feature:
        """A small encoder-decoder, for a source of options that consults one."""
        settings = {"hidden": 16, "training": {"epochs": 2, "mixed_precision": False}}
        return self.train(FeaturePlan.parse("encoder_decoder", settings), None)

    def data_for(self, plan: FeaturePlan) -> TrainingData:
        """What a run would let the feature see, and no more."""
        system = self.config.out
        corpus, alignment, annotations = training_stages(system, self.manifest)
        links, kept = alignment if plan.needs_links else None, annotations if plan.annotations else None
        data = training_data(corpus, links, kept, system, self.config)
        if alignment and getattr(plan.kind, "reads_rules", False):
            extraction = Extraction.behind(
                stage_path(system, self.manifest.phrases), corpus, alignment, annotations
            )
            data = replace(data, rules=extraction.rules())
        held_out = Folds(Stages(system), system, self.manifest, self.config).rehearse
        return replace(data, rehearse=held_out) if plan.needs_rehearsal else data

    def train(self, plan: FeaturePlan, encoding: str | None) -> Feature:
        """The feature as its training leaves it, which has been through no saving and loading."""
        torch.manual_seed(0)
        feature = plan.create(self.decoder.vocabularies)
        if plan.traits.is_learnt:
            cast(LearntFeature, feature).fit(replace(self.data_for(plan), encoding=encoding))
        if plan.traits.is_sparse:
            cast(SparseFeature, feature).slot_weights.normal_()
        return feature.eval().requires_grad_(False)

    def decoder_with(self, name: str, feature: Feature) -> Decoder:
        """The system with the feature added, in a search that applies it.

        The feature's values get different weights, so that two swapped columns show.
        """
        features, weights = dict(self.decoder.features), dict(self.decoder.weights)
        features[name], weights[name] = feature, [0.3 + 0.1 * column for column in range(feature.size)]
        for helper in getattr(feature, "helpers", ()):
            features[helper], weights[helper] = self._network, [0.2]
        config = self.decoder.config
        for direction in filter(None, (place(each).direction for each in features.values())):
            config = replace(config, stack=StackConfig("forest", direction))
        if Level.EXPANSION in place(feature).levels:
            config = replace(config, stack=StackConfig("spans"))
        return replace(self.decoder, features=features, weights=weights, config=config)


def _parsed(trees: Sequence[str], directory: Path) -> Sequence[Tokens]:
    write_lines(path := directory / "new.ptb", trees)
    words = [re.findall(r"([^ ()]+)\)", tree) for tree in trees]
    return Annotations(read_parses(path)).attach(words)
