"""Guards for the GPU path that need no GPU, and tests that do."""

import pytest
import torch

from lmsmt import System
from lmsmt.base.tensors.devices import UnnamedDeviceError, devices_must_be_named
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.features import TrainingData
from lmsmt.system.features import FeaturePlan
from tests.gpu.stand_in import any_gpu, on_gpu, stand_in_gpu
from tests.helpers import (
    BASELINE,
    CLASSIFIERS,
    CPU,
    FEW_EPOCHS,
    FEW_TOPICS,
    INDUCED,
    NETWORKS,
    QUICK,
    TINY,
    aligned,
    lines_of,
    parsed,
    random_decoder,
    random_pairs,
    random_sentences,
    searching,
)

FEATURES = {name: {} for name in [*BASELINE, "rare_phrases", "backward_lm", "class_lm"]}
FEATURES |= {name: {} for name in ["local_lexicon", "insertions_deletions", "sparse_words", "ngram_tuples"]}
FEATURES |= {"triggers": {"distance": 2, "min_count": 2}, "additive": {"nbest": 8, "training": {"epochs": 1}}}
FEATURES |= (
    dict.fromkeys(NETWORKS, TINY) | dict.fromkeys(CLASSIFIERS, FEW_EPOCHS) | {"constituent_crossings": {}}
)
FEATURES |= {"expected_errors": {"model": {"name": "neural", **TINY}}}
FEATURES |= {"topics": FEW_TOPICS, "spans": {"type": "two_neighbor", "model": 4, **FEW_EPOCHS}}
FEATURES |= INDUCED
SEARCHES = [
    {},
    {"recombination": "sum"},
    {
        "max_inversion": 3,
        "threshold": 2.0,
        "dynamic_threshold": True,
        "lm_threshold": True,
        "punctuation": True,
    },
]

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return random_decoder(0, FEATURES, tmp_path_factory.mktemp("decoder"), beam=5)


def test_the_guard_catches_an_index_without_a_device():
    values = torch.zeros(3)
    with devices_must_be_named(), pytest.raises(UnnamedDeviceError, match="without a device"):
        values[torch.arange(2)]


@pytest.mark.parametrize("search", SEARCHES)
def test_search_names_the_device_of_every_tensor(decoder, search):
    decoder = searching(decoder, **search)
    sentences = parsed(random_sentences(0, 4, 6))

    def everything():
        lists = decoder.decode(sentences, 5, trees=True)
        return lists, decoder.force(sentences, [each[-1].words for each in lists]), decoder.forests(sentences)

    with devices_must_be_named():
        found = everything()
    assert found == everything()


@pytest.mark.parametrize("settings", [{"extractor": "combo"}, {"extractor": "tree", "head": "neural"}])
def test_training_names_the_device_of_every_tensor(settings, tmp_path):
    corpus, vocabularies = aligned(random_pairs(0, 60))
    feature = FeaturePlan.parse("boundary_words", {**settings, "training": {"epochs": 2}}).create(
        vocabularies
    )
    before = feature.head.bias.clone()
    with devices_must_be_named():
        feature.fit(TrainingData(corpus, tmp_path, CPU, Tokenizer("en")))
    assert not torch.equal(feature.head.bias, before)


@pytest.mark.parametrize("name", NETWORKS)
def test_training_a_network_names_the_device_of_every_tensor(name, tmp_path):
    corpus, vocabularies = aligned(random_pairs(0, 60))
    feature = FeaturePlan.parse(name, TINY).create(vocabularies)
    before = {
        key: each.clone() for key, each in feature.named_parameters() if "lstm" in key or "ahead" in key
    }
    with devices_must_be_named():
        feature.fit(TrainingData(corpus, tmp_path, CPU, Tokenizer("en")))
    assert before and not any(torch.equal(feature.get_parameter(key), each) for key, each in before.items())


def test_training_the_preorderer_names_the_device_of_every_tensor(tmp_path):
    corpus, vocabularies = aligned(random_pairs(0, 60))
    feature = FeaturePlan.parse("preordering", INDUCED["preordering"]).create(vocabularies)
    with devices_must_be_named():
        feature.fit(TrainingData(corpus, tmp_path, CPU, Tokenizer("en")))
        orders = feature.orders(random_sentences(0, 20, 9))
    assert any(order != sorted(order) for order in orders)


@pytest.mark.parametrize("nbest", [1, 5])
@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.slow
def test_operations_and_waits_do_not_grow_with_the_batch(decoder, search, nbest):
    decoder = searching(decoder, **search)
    sentences = parsed(random_sentences(1, 3, 9))
    expected, counts = decoder.decode(sentences, nbest), []
    with any_gpu():
        found = on_gpu(decoder).decode(sentences, nbest)
    with stand_in_gpu() as gpu:
        decoder = on_gpu(decoder)
        decoder.decode(sentences, nbest)
        for copies in (1, 20):
            gpu.counts.clear()
            decoder.decode_batch(sentences * copies, nbest)
            counts.append({name: gpu.counts[name] for name in ("kernels", "waits")})
    assert [each[0].score for each in found] == pytest.approx([each[0].score for each in expected], abs=1e-3)
    assert 0 < counts[0]["waits"] == counts[1]["waits"] < counts[0]["kernels"]
    assert counts[0]["kernels"] == pytest.approx(
        counts[1]["kernels"], abs=20
    )  # A long scan takes a few more.


@needs_gpu
def test_a_gpu_translates_as_the_cpu_does(toy_system, toy):
    sentences = lines_of(toy / "test.xx")
    on_cpu, on_gpu = (
        System.load(toy_system, device=device).nbest(sentences, 5) for device in ("cpu", "cuda")
    )
    assert [each[0].score for each in on_gpu] == pytest.approx([each[0].score for each in on_cpu], abs=1e-3)


@needs_gpu
def test_a_whole_run_on_a_gpu(tmp_path, lmsmt):
    printed = lmsmt("run", "data=toy", "device=cuda", f"out={tmp_path}", *QUICK)
    assert float(printed.out.split("test BLEU ")[1].split()[0]) > 90
