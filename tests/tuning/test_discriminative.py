"""Training through the decoder: by an option of a run, and by a loop of one's own."""

import json
from contextlib import nullcontext
from pathlib import Path

import pytest
import torch

from lmsmt import LmsmtError, System
from lmsmt.base.io.storage import load_record
from lmsmt.base.provenance.invocation import Invocation
from lmsmt.cli.job import execute
from lmsmt.experiment.decoding.held_out_decoding import Folds
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.folds import Fold
from lmsmt.search.differentiable.parts import ListParts, scorer_of
from lmsmt.system.manifest import Manifest
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tuning.discriminative.lists import TrainingLists
from tests.gpu.stand_in import any_gpu
from tests.helpers import TINY, built, lines_of, random_decoder, random_sentences, write
from tests.recipes import tiny_systems, write_corpus

EXAMPLE = Path(__file__).parents[2] / "examples/risky_merges.py"
# Without a model of reordering and with a weak language model, there is much to learn.
WEAK = [
    "features.boundary_words=null",
    "features.lm.order=1",
    "tuning.rounds=1",
    "search.beam=6",
    "threads=1",
]
BRIEF = "discriminative={folds:2,nbest:20,training:{epochs:2,batch_size:16,learning_rate:0.01}}"


@pytest.fixture(scope="module")
def text(toy, tmp_path_factory):
    """The options for a little of the toy text, and a cache."""
    folder = tmp_path_factory.mktemp("text")
    for split, size in (("train", 400), ("dev", 40)):
        for side in ("xx", "en"):
            write(folder / f"{split}.{side}", *lines_of(toy / f"{split}.{side}")[:size])
    files = f"data.train={folder}/train", f"data.dev={folder}/dev", "data.source=xx", "data.target=en"
    return [*files, "data.tokenizer=none", f"cache={folder}/cache", *WEAK]


def dev_bleu(run):
    return json.loads((run / "results.json").read_text())["dev"]["bleu"]


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.slow)])
def test_the_example_learns_from_the_decoders_mistakes(device, text, lmsmt, tmp_path):
    assert len(lines_of(EXAMPLE)) < 45
    options = "run", *text, f"plugins={EXAMPLE}", f"device={device}"
    with any_gpu() if device == "cuda" else nullcontext():
        lmsmt(*options, f"out={tmp_path}/plain")
        lmsmt(*options, f"out={tmp_path}/trained", "features=risky_merges", BRIEF)
    assert dev_bleu(tmp_path / "trained") > dev_bleu(tmp_path / "plain") + 8


@pytest.mark.slow
@pytest.mark.parametrize("options", [["metric=ter"], ["discriminative.loss=likelihood"]])
def test_the_built_in_network_learns_by_either_loss_and_any_metric(options, text, lmsmt, tmp_path):
    network = "features.discriminative_network={hidden:32}"
    assert "is left out" in lmsmt("run", *text, f"out={tmp_path}/plain", network).err
    lmsmt("run", *text, f"out={tmp_path}/trained", network, BRIEF, *options)
    assert dev_bleu(tmp_path / "trained") > dev_bleu(tmp_path / "plain") + 8


@pytest.mark.slow
def test_new_weights_decode_the_folds_again_and_train_none_of_their_models(text, lmsmt, tmp_path):
    options = "run", *text, f"out={tmp_path}", "features.discriminative_network={hidden:8}", BRIEF
    lmsmt(*options, "discriminative.training.epochs=1")
    cache = Path(next(each for each in text if each.startswith("cache="))[6:])
    before = sorted(cache.glob("fold-*"))
    assert "lists" in built(lmsmt(*options, "discriminative.training.epochs=1", "tuning.rounds=0"))
    assert before == sorted(cache.glob("fold-*")) and not list(tmp_path.glob("stages/fold-*"))
    for stage in cache.glob("lists-*"):
        rows = [load_record(path, TrainingLists).row for path in stage.glob("fold-*.safetensors")]
        assert torch.cat(rows).sort().values.tolist() == list(range(400))


def test_a_fold_is_decoded_by_models_that_never_saw_it(lmsmt, tmp_path):
    """Each pair has words of its own, which a model can know only from that pair."""
    write(tmp_path / "train.xx", *(f"a s{number}" for number in range(40)))
    write(tmp_path / "train.en", *(f"A t{number}" for number in range(40)))
    network = "features.phrase_selection={hidden:8,min_count:1,training:{epochs:1}}"
    files = f"data.train={tmp_path}/train", "data.source=xx", "data.target=en", "data.tokenizer=none"
    lmsmt("run", *files, "data.hold_out={dev:0,test:0}", network, f"out={tmp_path}/run", "threads=1")
    manifest, seen = Manifest.read(tmp_path / "run"), []
    for fold in Folds(Stages(tmp_path / "run"), tmp_path / "run", manifest, RuntimeConfig(device="cpu"), 2):
        decoder, words = fold.decoder, [target[1] for target in fold.targets]
        assert all(best.copied == 1 for (best,) in decoder.decode(fold.sources))
        assert not any(word in decoder.features["lm"].model.vocabulary for word in words)
        ids = torch.tensor(decoder.vocabularies.target.ids(words))
        assert not decoder.features["phrase_selection"].words.find(ids).any()
        seen += words
    assert len(set(seen)) == len(seen) == 40


@pytest.mark.parametrize(("size", "count"), [(5, 5), (7, 2), (1234, 5), (30_001, 3)])
def test_the_folds_part_the_text(size, count):
    splits = [Fold(number, count).split(size) for number in range(count)]
    assert torch.cat([own for own, _ in splits]).sort().values.tolist() == list(range(size))
    assert all(
        len(own) and torch.cat([own, rest]).sort().values.tolist() == list(range(size))
        for own, rest in splits
    )


@pytest.mark.parametrize("keeps_common", [True, False])
def test_the_parts_of_selected_lists_add_up_to_the_values_of_their_entries(keeps_common, tmp_path):
    networks = dict.fromkeys(("neural_reordering", "neural_bracketing", "phrase_selection"), TINY)
    decoder, sentences = (
        random_decoder(0, networks | {"unknown_words": {}}, tmp_path),
        random_sentences(0, 12, 8),
    )
    lists, derivations = decoder.derive_batch(sentences, 15)
    chosen = torch.tensor([7, 2, 11, 3])
    entries, parts = ListParts.of(derivations, len(sentences), keeps_common).select(chosen)
    source = decoder.lay_out([sentences[row] for row in chosen]).source
    parts = ListParts(**vars(parts) | {"options": parts.options.for_batch(source)})
    first = parts.offsets[parts.sentence]
    with torch.no_grad():
        found = parts.values(scorer_of(decoder.features, source, decoder.formalism.search))
    for name, values in found.items():
        errors = values - lists.values_of([name])[entries]
        assert (errors if keeps_common else errors - errors[first]).abs().max() < 1e-3


def test_bad_choices_are_refused(text, refused, toy_system, tmp_path):
    run = "run", *text, f"out={tmp_path}"
    assert "Did you mean flat" in refused(*run, "discriminative.features=[flt]")
    assert "no LearntFeature" in refused(*run, "discriminative.features=[flat]")
    assert "Unknown loss" in refused(*run, "discriminative.loss=hinge")
    assert "only through the decoder" in refused(
        "train", f"system={toy_system}", "feature=discriminative_network"
    )


@pytest.fixture
def weak_system(text, lmsmt, tmp_path):
    network = "features.neural_reordering={hidden:16,training:{learning_rate:0,epochs:1}}"
    lmsmt("run", *text, network, f"out={tmp_path}/weak")
    return tmp_path / "weak"


@pytest.mark.parametrize("draw", ["best", pytest.param("sample", marks=pytest.mark.slow)])
def test_a_loop_of_ones_own_improves_a_system_that_can_then_be_saved(draw, weak_system, toy, tmp_path):
    system = System.load(weak_system, device="cpu")
    sources, references = lines_of(toy / "test.xx"), lines_of(toy / "test.en")

    def score():
        with torch.no_grad():
            return float(system.forest(sources).best(1).gains(references, "chrf").mean())

    before, optimizer = score(), torch.optim.Adam(system.parameters(), 0.01)
    for start in 2 * list(range(0, len(sources), 10)):
        candidates = getattr(system.forest(sources[start : start + 10]), draw)(20)
        optimizer.zero_grad()
        candidates.risk(references[start : start + 10], "chrf").mean().backward()
        optimizer.step()
    assert score() > before + 3

    translations = system.translate(sources)
    assert translations == [best for (best,) in system.forest(sources).best(1).texts]
    assert translations != System.load(weak_system, device="cpu").translate(sources)
    system.save(tmp_path / "saved")
    assert System.load(tmp_path / "saved", device="cpu").translate(sources) == translations
    with pytest.raises(LmsmtError, match="exists already"):
        system.save(weak_system)


def test_a_forest_refuses_what_it_cannot_search(toy_system):
    system = System.load(toy_system, device="cpu", search={"max_length": 4})
    for sentences, message in (
        ([], "at least one"),
        (["li", ""], "Sentence 2 has 0"),
        (["li " * 5], "has 5 tokens"),
        ("li", "a list"),
    ):
        with pytest.raises(LmsmtError, match=message):
            system.forest(sentences)
    with pytest.raises(LmsmtError, match="each of the 2 sentences"):
        system.forest(["li", "go"]).best(2).risk(["the"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "option",
    [
        "features.neural_reordering.layers=1",
        "features.neural_bracketing=null",
        "data.source_factors=[surface,tag]",
        "preorder={}",
        "search.stack.order=itg",
        "features=[additive,constituent_matches]",
    ],
)
def test_the_neural_recipe_goes_with_the_options_of_other_systems(option, toy, tmp_path):
    (settings,) = tiny_systems("neural", write_corpus(toy, tmp_path), option, f"out={tmp_path}/run")
    results = execute(Invocation("run", [], settings))
    assert "discriminative" in results["seconds"] and results["dev"]["chrf"] > 20
