"""Held-out decoding: translating training sentences with copies of the system that never saw them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from torch import Tensor

from lmsmt.base.progress import log, silenced
from lmsmt.base.provenance.digests import code_digest
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.compiling import load_kernels_for
from lmsmt.experiment.stages.features import SystemAtHand, fit_feature
from lmsmt.experiment.stages.folds import FOLDS, Fold
from lmsmt.experiment.stages.phrases import Extraction
from lmsmt.features.held_out_decoding import HeldOutDecoding
from lmsmt.features.networks.sharing import tie_encoders
from lmsmt.search.decoder import Decoder
from lmsmt.system.corpus import load_bitext
from lmsmt.system.features import FeaturePlan, load_feature, with_groups
from lmsmt.system.loading import load_decoder
from lmsmt.system.manifest import Manifest, StoredFeature, stage_path
from lmsmt.system.parts import search_part, system_identity
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.phrases.rules.grammar import load_table


@dataclass(frozen=True)
class Folds:
    """The training text of a system in `count` parts, each with a decoder that is built from the others.

    `manifest` has no second pass. A fold's table and models are `stages` that do not depend on the weights.
    """

    stages: Stages
    directory: Path
    manifest: Manifest
    runtime: RuntimeConfig
    count: int = FOLDS

    def __iter__(self) -> Iterator[HeldOutDecoding]:
        return map(self.decoding, range(self.count))

    def rehearse(self, sentences: int) -> HeldOutDecoding:
        """The first fold, with at most so many of its pairs."""
        return self.decoding(0).first(sentences)

    def decoding(self, number: int) -> HeldOutDecoding:
        """The pairs of one fold, and the decoder that never saw them."""
        return HeldOutDecoding(self._decoder(Fold(number, self.count)), *self.pairs(number))

    def pairs(self, number: int) -> tuple[Sequence[Tokens], Sequence[Tokens]]:
        """The sources and the targets of one fold."""
        rows, corpus = self.rows(number), stage_path(self.directory, self.manifest.corpus)
        targets = Vocabularies.load(corpus).target.decode(load_bitext(corpus).target[rows])
        return [self.sources[row] for row in rows.tolist()], targets

    def rows(self, number: int) -> Tensor:
        """`(pair,)`: where the pairs of a fold stand in the training text."""
        return Fold(number, self.count).split(len(self.sources))[0]

    @cached_property
    def sources(self) -> list[Tokens]:
        """All source sentences of the training text, with their annotations."""
        corpus, _, annotations = training_stages(self.directory, self.manifest)
        known = Annotations.load(annotations) if annotations else Annotations()
        sentences, parses = Vocabularies.load(corpus).source.decode(load_bitext(corpus).source), None
        if known.parses and not self.manifest.preorder:  # Parses are of the old order, and know no factors.
            parses = [
                replace(each, words=tuple(own)) for each, own in zip(known.parses, sentences, strict=True)
            ]
        return list(replace(known, parses=parses).attach(sentences))

    def _decoder(self, fold: Fold) -> Decoder:
        manifest, runtime, stages = self.manifest, self.runtime, self.stages.aside()
        whole, _ = load_decoder(self.directory, manifest, runtime.device, runtime.threads, None)
        corpus, alignment, annotations = training_stages(self.directory, manifest)
        assert alignment
        phrases, features = stage_path(self.directory, manifest.phrases), dict(whole.features)

        def make_table(stage: Path) -> None:
            load_kernels_for(corpus)
            extraction = Extraction.behind(phrases, corpus, alignment, annotations)
            extraction.table(whole.device, fold.split(len(self.sources))[1]).save(stage)

        # The table, and all that would remember the pairs. What has learnt from held-out decoding stays.
        plans = with_groups([FeaturePlan.parse(name, {}, each) for name, each in manifest.features.items()])
        plans = [each for each in plans if each.traits.is_learnt and not each.needs_rehearsal]
        plans = [each for each in plans if each.descends or features[each.name].memorizes]
        log.info(
            "Fold %d of %d: %s",
            fold.number + 1,
            fold.count,
            ", ".join(["phrases", *(each.name for each in plans)]),
        )
        fit = partial(fit_feature, annotations=annotations, phrases=phrases, fold=fold)
        with silenced():
            table = stages.ensure("fold-phrases", {"phrases": phrases.name, "fold": fold}, make_table)
            for plan in plans:
                stored = fit(plan, stages, corpus, alignment, runtime)
                stage = stages.directory / str(stored.stage)
                features[plan.name] = load_feature(
                    plan.name, stored, self.directory, whole.vocabularies, corpus, stage
                )
        tie_encoders(features[each.name] for each in plans)
        features = {name: each.to(whole.device) for name, each in features.items()}
        return replace(whole, table=load_table(table), features=features, preorder=None)


def fit_in_system(
    plan: FeaturePlan, stages: Stages, directory: Path, manifest: Manifest, runtime: RuntimeConfig
) -> StoredFeature:
    """`fit_feature` on a system's corpus, with the system's other features for held-out decoding."""
    system = None
    if plan.needs_rehearsal:
        rest = search_part(directory, replace(manifest.without([plan.name]), dev=None))
        folds = Folds(stages, directory, rest, runtime)
        system = SystemAtHand(
            {**system_identity(rest), "folds": code_digest(__name__)}, folds.rehearse, folds.__iter__
        )
    corpus, alignment, annotations = training_stages(directory, manifest)
    return fit_feature(
        plan, stages, corpus, alignment, runtime, system, annotations, stage_path(directory, manifest.phrases)
    )


def training_stages(directory: Path, manifest: Manifest) -> tuple[Path, Path | None, Path | None]:
    """A system's corpus, and any alignment and annotations of it."""
    alignment, annotations = (
        stage_path(directory, name) if name else None for name in (manifest.alignment, manifest.annotations)
    )
    return stage_path(directory, manifest.corpus), alignment, annotations
