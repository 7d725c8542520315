"""A pretrained rescorer against a plain loop over padded lists: their CPU time, and how far their
values differ."""

import argparse
import time
from itertools import groupby
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from lmsmt.base.io.text import read_lines
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.plain import detokenized
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.features.pretrained.generative import GenerativeFeature
from lmsmt.rescoring.reading import read_entries
from lmsmt.system.features import FeaturePlan

IGNORED = -100


def plain_scores(feature: GenerativeFeature, source: str, translations: list[str]) -> Tensor:
    """The log probabilities of one list, from one padded batch."""
    tokenizer = feature.model.subwords.tokenizer
    labels = Ragged.from_lists(tokenizer(text_target=translations).input_ids).padded(IGNORED)
    if feature.reads_source:
        logits = feature.model.network(
            **tokenizer([source] * len(labels), return_tensors="pt"), labels=labels
        ).logits
    else:
        before = torch.nn.functional.pad(labels[:, :-1].clamp(min=0), (1, 0), value=tokenizer.bos_token_id)
        logits = feature.model.network(before, use_cache=False).logits
    return -cross_entropy(logits.flatten(0, 1), labels.flatten(), reduction="none").view_as(labels).sum(1)


@torch.inference_mode()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feature", choices=["pretrained_lm", "pretrained_translator"])
    parser.add_argument("model")
    parser.add_argument("nbest", type=Path, help="lists of tokenised English")
    parser.add_argument("source", type=Path)
    parser.add_argument("--sentences", type=int, default=10)
    options = parser.parse_args()
    torch.set_num_threads(1)

    plan = FeaturePlan.parse(options.feature, {"model": options.model})
    feature = plan.create(Vocabularies(Vocabulary([]), Vocabulary([])))
    feature.fetch_model()
    sources = read_lines(options.source)
    entries = [each for each in read_entries(options.nbest) if each.sentence < options.sentences]
    pairs = [
        (sources[each.sentence], detokenized(" ".join(each.translation.words), "en")) for each in entries
    ]

    start = time.process_time()
    ours = feature.score_texts(*zip(*pairs, strict=True), torch.device("cpu"))[:, 0]
    middle = time.process_time()
    lists = groupby(pairs, lambda pair: pair[0])
    plain = torch.cat([plain_scores(feature, source, [text for _, text in own]) for source, own in lists])
    seconds = middle - start, time.process_time() - middle
    print(
        f"{len(pairs)} entries: {seconds[0]:.1f} s against {seconds[1]:.1f} s, a ratio of "
        f"{seconds[1] / seconds[0]:.1f}"
    )
    print(f"Largest difference: {float((ours - plain).abs().max()):.1e}")


if __name__ == "__main__":
    main()
