"""What must hold for every feature. A trial raises an exception if it does not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import isclose
from typing import cast

import torch

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.tensors.devices import devices_must_be_named, unregistered_tensors
from lmsmt.cli.commands.check.bench import Bench
from lmsmt.contract.feature import Feature
from lmsmt.corpus.bitext import Tokens
from lmsmt.features import TrainableFeature
from lmsmt.search.decoder import Decoder
from lmsmt.search.forest.translation import Translation
from lmsmt.search.totals import require_right_totals
from lmsmt.system.features import FeaturePlan

_LIST_SIZE = 10


@dataclass(frozen=True)
class Trials:
    """The trials of one trained feature."""

    bench: Bench
    plan: FeaturePlan
    feature: Feature

    def by_title(self) -> dict[str, Callable[[], None]]:
        """All trials, by their titles. The first must pass for the others to mean anything."""
        return {
            "shapes": self.shapes,
            "search against scratch": self.totals,
            "unknown words": self.unknown_words,
            "batch independence": self.batch_independence,
            "saving and loading": self.saving_and_loading,
            "devices": self.devices,
        }

    def shapes(self) -> None:
        """Check the shapes of the losses. Translating refuses values of a wrong shape, or not finite."""
        self._translate(self.bench.sentences)
        if getattr(self.plan.kind, "fit", None) is TrainableFeature.fit:  # The usual loop calls its loss.
            feature = cast(TrainableFeature, self.feature)
            examples = feature.extract_examples(self.bench.data_for(self.plan).corpus)[:5]
            shape = tuple(feature.loss(examples).shape) if examples else (0,)
            require(
                shape == (len(examples),),
                f"loss gave the shape {shape} for {len(examples)} examples. Give one loss for each example.",
            )

    def totals(self) -> None:
        """Hold the search's totals against scoring from scratch.

        The feature is also tried alone, since the language model's state can hide too coarse a signature.
        """
        decoder = self._decoder(self.feature)
        alone = {
            name: each for name, each in decoder.features.items() if name not in self.bench.decoder.features
        }
        for features in (decoder.features, alone | {self.plan.name: self.feature}):
            require_right_totals(replace(decoder, features=features), self.bench.sentences)

    def unknown_words(self) -> None:
        self._translate(self.bench.with_new_words)

    def batch_independence(self) -> None:
        sentences = self.bench.sentences
        together = self._translate(sentences)
        advice = "Something in it is random, or changes as it is called."
        self._require_same(together, self._translate(sentences), "when it is translated again", advice)
        alone = [self._translate([tokens])[0] for tokens in sentences[-3:]]
        advice = "Look for padding that is not masked, or a sum or an index over the whole batch."
        self._require_same(together[-3:], alone, "in a batch of its own", advice)

    def saving_and_loading(self) -> None:
        torch.manual_seed(1)  # What is not stored then differs.
        loaded = self.plan.create(self.feature.vocabularies)
        if self.plan.traits.is_stored:
            (directory := self.bench.config.out / "saved").mkdir(exist_ok=True)
            self.feature.save(directory)
            loaded.load(directory)
        lists = (self._translate(self.bench.sentences, each) for each in (self.feature, loaded.eval()))
        advice = "Only a LearntFeature is stored, and by default only its parameters and buffers."
        self._require_same(next(lists), next(lists), "after saving and loading", advice)

    def devices(self) -> None:
        names = ", ".join(unregistered_tensors(self.feature))
        require(not names, f"The tensors {names} would stay on the CPU. Store them with register_buffer.")
        with devices_must_be_named():
            self._translate(self.bench.sentences[:2])

    def _decoder(self, feature: Feature) -> Decoder:
        return self.bench.decoder_with(self.plan.name, feature)

    def _translate(
        self, sentences: Sequence[Tokens], feature: Feature | None = None
    ) -> list[list[Translation]]:
        return self._decoder(feature or self.feature).decode(sentences, _LIST_SIZE, trees=True)

    def _require_same(
        self, before: list[list[Translation]], after: list[list[Translation]], when: str, advice: str
    ) -> None:
        """Rounding may reorder near ties, so this compares equal trees, and then the best totals."""
        for first, second in zip(before, after, strict=True):
            later = {each.tree: each.features[self.plan.name] for each in second}
            pairs = [(each, each.features[self.plan.name], later.get(each.tree)) for each in first]
            for each, old, new in [*pairs, (first[0], [first[0].score], [second[0].score])]:
                if new and not all(map(_is_close, old, new)):
                    words = " ".join(each.words)
                    raise LmsmtError(f"'{words}' scores {_shown(old)}, but {_shown(new)} {when}. {advice}")


def _is_close(first: float, second: float) -> bool:
    return isclose(first, second, rel_tol=1e-3, abs_tol=1e-3)


def _shown(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.3f}" for value in values)
