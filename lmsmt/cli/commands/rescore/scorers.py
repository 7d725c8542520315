"""The features that `lmsmt rescore` adds: a system's, pretrained ones, and those that need no training."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

import torch

from lmsmt.base.errors import require, require_choice
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.progress import log
from lmsmt.cli.commands.rescore.sources import NO_SOURCE
from lmsmt.cli.commands.rescore.spelling import Spelling, known_share
from lmsmt.contract.placement import place
from lmsmt.contract.traits import Traits
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.experiment.stages.alignment import load_aligner
from lmsmt.features import Feature, TextFeature
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.rescoring.scoring import Lists, add_features, add_links, add_text_features, lacks_links
from lmsmt.search.forest.translation import Translation
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import Manifest
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.system.system import System
from lmsmt.system.written import modelled_list
from lmsmt.tables.align.imitation import ImitatingAligner

_FEW_KNOWN = 0.7  # As a share of the words.


@dataclass(frozen=True)
class Request:
    """Which features are wanted, and what there is for them to read."""

    features: Mapping[str, Any] | None  # Unset, the system's own.
    system: Path | None
    has_source: bool
    present: Collection[str] = ()  # Of the system's own, those that the lists have already.
    skips_readers: bool = False  # Without a source, those of the system's own that read one are left out.


class Scorers:
    """The features whose values are added to the lists. `new` are those that are not the system's."""

    def __init__(self, request: Request, system: System | None, runtime: RuntimeConfig) -> None:
        self._request, self._system, self._device = request, system, choose_device(runtime.device)
        self._threads, self._warned = runtime.threads or torch.get_num_threads(), set[str]()
        own = system.decoder.features if system else {}
        self._vocabularies = (
            system.decoder.vocabularies if system else Vocabularies(Vocabulary([]), Vocabulary([]))
        )
        if request.features is None:
            self.features = {
                name: each
                for name, each in own.items()
                if place(each).scores_text and name not in request.present
            }
        else:
            self.features = {
                name: own[name] if name in own and not settings else self._untrained(name, settings, own)
                for name, settings in request.features.items()
                if settings is not None
            }
        for name, feature in self.features.items():
            require_text_scores(name, feature)
        self.new = {name: each for name, each in self.features.items() if each is not own.get(name)}
        if not request.has_source:
            readers = [name for name, each in self.features.items() if reads_source(each, self._device)]
            require(
                not readers or (request.skips_readers and request.features is None),
                f"The source is needed for {', '.join(readers)}. Give source=, or choose with "
                "features=[A,B].",
            )
            self.features = {name: each for name, each in self.features.items() if name not in readers}

    def add(
        self, lists: Lists, spelling: Spelling, sentences: Sequence[Tokens] = (), sources: Sequence[str] = ()
    ) -> Lists:
        """`lists` with the features' values.

        Any source is given both as its `sentences` of tokens and as plain text.
        """
        of_text = {
            name: cast(TextFeature, each)
            for name, each in self.features.items()
            if Traits.of(each).reads_text
        }
        if of_words := {name: each for name, each in self.features.items() if name not in of_text}:
            spelt = [[replace(each, words=spelling.tokens(each)) for each in found] for found in lists]
            scored = self._by_words(sentences or [NO_SOURCE] * len(lists), spelt, of_words)
            lists = taking_values(lists, scored, spelling.is_systems)
        if of_text:
            plain = [[replace(each, text=spelling.plain(each)) for each in found] for found in lists]
            scored = add_text_features(
                sources or [""] * len(lists), plain, of_text, self._device, self._threads
            )
            lists = taking_values(lists, scored)
        return lists

    def _by_words(self, sentences: Sequence[Tokens], lists: Lists, features: Mapping[str, Feature]) -> Lists:
        if self._system is None:
            return add_features(sentences, lists, features, self._device, self._threads)
        sources = sentences if self._request.has_source else [None] * len(lists)
        lists = list(map(partial(modelled_list, self._system.mapping), sources, lists))
        if features.keys() - self.new.keys():
            self._warn_of_unknown_words(sentences, lists)
        if not self._request.has_source:
            return add_features(sentences, lists, features, self._device, self._threads)
        unaligned = any(
            lacks_links(tokens, each)
            for tokens, found in zip(sentences, lists, strict=True)
            for each in found
        )
        if unaligned and any(each.needs_links for each in features.values()):
            lists = add_links(sentences, lists, self._aligner, self._vocabularies)
        seen = self._system.decoder.as_features_see(sentences, lists)
        return taking_values(lists, add_features(*seen, features, self._device, self._threads))

    def _warn_of_unknown_words(self, sentences: Sequence[Tokens], lists: Lists) -> None:
        for side, texts, known in (
            ("entries", [found[0].words for found in lists if found], self._vocabularies.target),
            ("source", sentences if self._request.has_source else [], self._vocabularies.source),
        ):
            share = known_share((word for words in texts for word in words), known)
            if share < _FEW_KNOWN and side not in self._warned:
                self._warned.add(side)
                log.warning(
                    "%s knows only %.0f%% of the words of the %s. Check their language and their tokens.",
                    self._request.system,
                    100 * share,
                    side,
                )

    def _untrained(self, name: str, settings: Any, own: Collection[str]) -> Feature:
        if isinstance(settings, Mapping) and "type" not in settings:
            require_choice("feature", name, {*own, *FEATURE_TYPES})
        plan = FeaturePlan.parse(name, settings)
        fetch_model = getattr(plan.kind, "fetch_model", None)  # That is all the training of a pretrained one.
        require(
            fetch_model is not None or not plan.traits.is_stored,
            f"{name} must be trained. Give a system= that has it, and no options; lmsmt train adds it to "
            "one.",
        )
        replace(plan, rescore_only=True).require_trainable()
        feature = plan.create(self._vocabularies)
        if fetch_model:
            require(
                not getattr(plan.config, "fine_tune", None),
                f"{name} has no corpus to be fine-tuned on here. Use lmsmt train, then models.{name}=DIR.",
            )
            if self._system:  # It tells a multilingual translator the languages.
                cast(TextFeature, feature).mapping = self._system.mapping
            fetch_model(feature)
        return feature.eval().to(self._device)

    @cached_property
    def _aligner(self) -> ImitatingAligner:
        directory = self._request.system
        assert directory
        manifest = Manifest.read(directory)
        require(
            manifest.alignment is not None,
            f"The lists have no links, and the imported system {directory} has no aligned text to make them "
            "from. Write the lists with links, or leave out the features that need them with features=[A,B].",
        )
        return load_aligner(directory, manifest, self._device)


def require_text_scores(name: str, feature: Feature) -> None:
    """Refuse a feature that needs more than the words and the links of a translation."""
    require(
        place(feature).scores_text,
        f"{name} scores phrase pairs or merges, which a list does not hold. Drop it.",
    )


def reads_source(feature: Feature, device: torch.device) -> bool:
    """Whether a feature reads the source. One of words does not say, so it is tried with two sources."""
    if Traits.of(feature).reads_text:
        return cast(TextFeature, feature).reads_source
    if feature.needs_parses or feature.needs_documents:
        return True
    known = feature.vocabularies
    words, sources = (tuple(each.words[3:9] or "abc") for each in (known.target, known.source))
    lists = [[Translation(words, 0.0, {}, links)] for links in ([], [(0, 0)])]
    one, other = (
        add_features([tokens], [found], {"": feature}, device)[0][0].features
        for tokens, found in zip((NO_SOURCE, sources + words), lists, strict=True)
    )
    return one != other


def taking_values(lists: Lists, scored: Lists, links: bool = False) -> Lists:
    """`lists`, with the features of `scored`, and with its links if those count the same words."""
    return [
        [
            replace(old, features=new.features, links=new.links if links else old.links)
            for old, new in zip(*both, strict=True)
        ]
        for both in zip(lists, scored, strict=True)
    ]
