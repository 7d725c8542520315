"""The stand-in GPU catches what it should, and the search and the networks behave under it."""

from dataclasses import replace

import pytest
import torch

from lmsmt.training.layers.config import NetworkConfig
from lmsmt.training.layers.recurrent import Recurrence
from lmsmt.training.layers.symbols import Symbols
from lmsmt.training.precision import mixed_precision
from tests.gpu.stand_in import GPU, CudaRuleError, stand_in_gpu
from tests.helpers import BASELINE, random_decoder, random_sentences


@pytest.mark.parametrize(
    "breach",
    [
        lambda there: there + torch.ones(3),
        lambda there: there[1:].numpy(),
        lambda there: torch.ones(3)[there.long()],
        lambda there: torch.cat([there, torch.ones(3)]),
        lambda there: there.long() @ there.long(),
        lambda there: torch.rand(3, device=there.device, generator=torch.Generator()),
    ],
)
def test_it_refuses_what_cuda_refuses(breach):
    with stand_in_gpu():
        there = torch.ones(3).to("cuda")
        assert (there * torch.tensor(2.0)).device == GPU and there.cpu().numpy().sum() == 3
        with pytest.raises(CudaRuleError):
            breach(there)


def test_a_batch_with_a_sentence_of_30_words_waits_at_most_200_times(tmp_path):
    decoder = random_decoder(0, {name: {} for name in BASELINE}, tmp_path)
    sentences = [*random_sentences(0, 40, 29), list("abcde" * 6)]
    expected = decoder.decode(sentences)
    with stand_in_gpu() as gpu:
        features = {name: each.to(GPU) for name, each in decoder.features.items()}
        gpu.counts.clear()
        assert replace(decoder, features=features, device=GPU).decode(sentences) == expected
    assert 30 < gpu.counts["waits"] <= 200


def test_under_mixed_precision_only_matrix_products_lose_precision():
    with stand_in_gpu() as gpu:
        layer, words = Recurrence(NetworkConfig(hidden=8)).to(GPU), Symbols(8, 1).to(GPU)
        ids = torch.arange(6, device=GPU)
        words.survey(ids)
        with mixed_precision(GPU):
            words.log_probability(layer(words(ids)[None])[0], ids)
    types = [gpu.types[name] for name in ("linear", "lstm", "cross_entropy")]
    assert types == [torch.bfloat16, torch.float32, torch.float32]
