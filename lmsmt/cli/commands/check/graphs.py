"""Holding training steps that are replayed as CUDA graphs against ordinary ones."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import cast

import torch

from lmsmt.base.tensors import Record
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features import TrainableFeature
from lmsmt.system.corpus import load_corpus
from lmsmt.system.features import FeaturePlan
from lmsmt.training.batches import shuffled_batches
from lmsmt.training.graphs.choosing import padded_steps
from lmsmt.training.modes import without_dropout
from lmsmt.training.precision import tensor_float
from lmsmt.training.replicas import Replica
from lmsmt.training.steps import Steps

_SMALL = {"hidden": 32}
_MODELS = {
    "boundary_words": {"collocations": True},
    **dict.fromkeys(("neural_reordering", "neural_bracketing", "phrase_selection"), _SMALL),
    **dict.fromkeys(("recurrent_tuples", "encoder_decoder"), _SMALL),
}
_PAIRS, _BATCH, _STEPS, _TOLERANCE = 300, 16, 24, 0.01


def fault_of_graphs(corpus: Path, alignment: Path, device: torch.device) -> str | None:
    """The first fault in the replayed steps of the models of `recipe=full`, on the text of these stages."""
    pairs, vocabularies = load_corpus(corpus, alignment)[:_PAIRS], Vocabularies.load(corpus)
    for name, settings in _MODELS.items():
        torch.manual_seed(0)
        feature = cast(TrainableFeature, FeaturePlan.parse(name, settings).create(vocabularies))
        examples = feature.extract_examples(pairs)
        feature.survey(examples)
        if fault := fault_of_replays(feature, examples, device):
            return f"{name} {fault}."
    return None


def fault_of_replays(feature: TrainableFeature, examples: Record, device: torch.device) -> str | None:
    """Train two copies of `feature` on the same batches, one of them by replays, and compare their losses."""
    config = replace(feature.config.training, batch_size=_BATCH, mixed_precision=False)
    copies = (deepcopy(feature).to(device) for _ in range(2))
    one, other = (Replica(each, each.loss) for each in copies)
    padded = padded_steps(one, examples, config)
    if isinstance(padded, str):
        return f"cannot be replayed, because {padded}"
    batches = (_STEPS * shuffled_batches(examples, _BATCH))[:_STEPS]
    before, after = [], []
    for steps in (padded, Steps(other, examples, config)):
        with without_dropout(steps.replica.module), tensor_float(False):
            before.append(_mean_loss(steps))
            for number, take_step in enumerate(steps.over(batches)):
                steps.optimizer.set_rate(config.learning_rate * (1 - number / _STEPS))
                take_step()
            after.append(_mean_loss(steps))
    # The two must agree within a small share of what they have learnt.
    if abs(after[0] - after[1]) < _TOLERANCE * (before[1] - after[1]):
        return None
    return f"goes from the loss {before[1]:.4f} to {after[0]:.4f} by replays, and else to {after[1]:.4f}"


@torch.no_grad()
def _mean_loss(steps: Steps) -> float:
    return float(steps.replica.loss(steps.examples[:_PAIRS].to(steps.replica.device)).mean())
