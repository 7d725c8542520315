"""The aligners that build on the HMMs."""

from itertools import product
from random import Random

import pytest
import torch

from lmsmt.base.settings import build_named
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import encode_bitext
from lmsmt.experiment.stages.alignment import ALIGNERS
from lmsmt.tables.align.hmm.aligner import AlignerConfig, plain_beliefs, train_models
from lmsmt.tables.align.hmm.regularized import CONSTRAINTS, RegularizedConfig, function_words, project
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.merged import majority, spelling
from lmsmt.tables.align.recurrent.network import AlignmentNetwork
from lmsmt.tables.phrases.table import PhraseTable
from lmsmt.training.pretrained.encoding import WordEncoder
from tests.helpers import CPU, QUICK, aligned, lines_of, random_pairs, write
from tests.search.test_devices import devices_must_be_named
from tests.tiny_models import tiny_model

FEW_ROUNDS = ["aligner.model1_iterations=3", "aligner.hmm_iterations=2"]


def test_function_words_are_the_fewest_frequencies_that_pass_the_share():
    text = Ragged.from_lists([[3] * 4 + [4] * 2 + [5] * 2 + [6, 7]])
    assert [int(function_words(text, share).values.sum()) for share in (0.3, 0.4, 0.85)] == [4, 8, 10]


@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_the_projection_moves_the_two_beliefs_as_the_constraint_says(constraint, tmp_path):
    job = Job(*aligned(random_pairs(0, 40)), CPU, tmp_path)
    *models, (batch,) = train_models(job, AlignerConfig(1, 1, agreement=False))
    kinds = torch.randint(3, batch.pairs.shape)
    config = RegularizedConfig(constraint=constraint, steps=30, step_size=1.0)
    before, after = (
        torch.stack([one, other.transpose(1, 2)])
        for one, other in (plain_beliefs(*models, batch), project(*models, batch, kinds, config))
    )
    assert after.diff(dim=0).abs().sum() < 0.3 * before.diff(dim=0).abs().sum()
    kind, rewards = CONSTRAINTS[constraint]
    if kind is not None:
        change = after[:, kinds == kind].sum() / before[:, kinds == kind].sum()
        assert change > 1.05 if rewards else change < 0.5


def test_the_recurrent_search_ranks_all_paths_by_equations_8_to_10():
    network = AlignmentNetwork(torch.randn(7, 4), torch.randn(7, 4), hidden=5, has_product=False)
    torch.nn.init.normal_(network.bias)
    given, generated = torch.tensor([[3, 4], [5, 0]]), torch.tensor([[4, 6, 5], [3, 4, 0]])

    def score(row, path):
        state, position, total = torch.zeros(5), 0, 0.0
        for word, link in zip(generated[row], path, strict=False):
            columns = slice(5 * (link - position + 8), 5 * (link - position + 9)) if link else slice(-5, None)
            partner = network.given.weight[given[row, link - 1] if link else 2]
            inputs = torch.cat([partner, network.generated.weight[word], state])
            state = (inputs @ network.matrices[:, columns] + network.bias[columns]).clamp(-1, 1)
            position, total = link or position, total + (link > 0) * float((state @ network.output).detach())
        return total

    paths = network.search(given, generated, beam=27)
    scores = network(given, generated, paths).sum(2).tolist()
    for row, (links, words) in enumerate([(3, 3), (2, 2)]):
        expected = sorted((score(row, path) for path in product(range(links), repeat=words)), reverse=True)
        assert scores[row][: len(expected)] == pytest.approx(expected, abs=1e-5)


def test_spellings_and_the_majority():
    assert [spelling(name, "en-GB")("Translations") for name in ("lower", "stem", "prefix")] == [
        "translations",
        "translat",
        "tran",
    ]
    votes = [[[(0, 0), (1, 2)], []], [[(0, 0)], [(3, 1)]], [[(2, 2)], [(3, 1)]]]
    assert majority([Ragged.from_lists(each, columns=2) for each in votes]).tolist() == [[[0, 0]], [[3, 1]]]


@pytest.mark.slow
def test_merged_alignments_add_their_phrase_counts(toy_system, lmsmt, tmp_path):
    options = ["data=toy", "recipe=flat", f"cache={toy_system}/stages", *QUICK, "tuning.rounds=0"]
    totals = []
    for spellings in ("[lower]", "[prefix]", "[lower,prefix]"):
        out = tmp_path / str(len(totals))
        lmsmt("run", *options, "aligner=merged", *FEW_ROUNDS, f"aligner.spellings={spellings}", f"out={out}")
        totals.append(int(PhraseTable.load(next(out.glob("stages/phrases-*"))).translations.count.sum()))
    assert totals[0] + totals[1] == totals[2]


@pytest.mark.parametrize(
    "options",
    [
        "regularized aligner.constraint=f2f aligner.steps=2",
        "itg aligner.grammar.iterations=1",
        "recurrent aligner.training.epochs=1",
        "recurrent aligner.training.epochs=1 aligner.noise=sentences",
        "recurrent aligner.training.epochs=1 aligner.supervised=true aligner.penalty=0",
    ],
)
def test_each_aligner_finds_the_toy_lexicon(options, toy, lmsmt, tmp_path):
    source, target = (["", *lines_of(toy / f"train.{language}")[:500]] for language in ("xx", "en"))
    files = f"source={write(tmp_path / 'text.xx', *source)}", f"target={write(tmp_path / 'text.en', *target)}"
    links = lmsmt("align", *files, *FEW_ROUNDS, *f"aligner={options}".split()).out.splitlines()
    linked = [
        f"{words.split().index('puso')}-{translation.split().index('cat')}" in line.split()
        for words, translation, line in zip(source, target, links, strict=True)
        if translation.count("cat") == 1
    ]
    assert sum(linked) > 0.9 * len(linked) > 30


@pytest.mark.parametrize("supervised", [False, True])
def test_the_recurrent_aligner_learns_to_place_repeated_words(supervised, tmp_path):
    """Each sentence is copied in order. Its words repeat, so only the jumps tell their links apart."""
    random = Random(0)
    lines = [random.choices(random.sample("abcdefghijklmnopqrst", 3), k=6) for _ in range(400)]
    job = Job(*encode_bitext(lines, [[word.upper() for word in line] for line in lines]), CPU, tmp_path)

    def right_share(rate):
        training = {"epochs": 3, "learning_rate": rate}
        settings = {"name": "recurrent", "supervised": supervised, "training": training}
        (links,) = build_named("aligner", ALIGNERS, settings).alignments(job)
        return float((links.values[:, 0] == links.values[:, 1]).float().mean())

    assert right_share(0) < 0.6 and right_share(0.02) > 0.75


def test_gold_links_overrule_the_hmms(toy, lmsmt, refused, tmp_path):
    source, target = (lines_of(toy / f"train.{language}")[:300] for language in ("xx", "en"))
    files = f"source={write(tmp_path / 'a', *source)}", f"target={write(tmp_path / 'b', *target)}"
    gold = write(tmp_path / "gold", *(f"{line.split().index('go')}-0" for line in source[:200]))
    options = [
        "aligner=recurrent",
        f"aligner.gold={gold}",
        "aligner.supervised=true",
        "aligner.training={batch_size:8,learning_rate:0.01,epochs:3}",
    ]
    links = lmsmt("align", *files, *options, "aligner.symmetrize=union").out.splitlines()
    assert (
        sum(f"{line.split().index('go')}-0" in own.split() for line, own in zip(source, links, strict=True))
        > 280
    )
    write(gold, "0-0", "99-0")
    assert "line 2: the link 99-0" in refused("align", *files, *options)


@pytest.mark.parametrize("name", ALIGNERS)
def test_alignment_names_the_device_of_every_tensor(name, tmp_path, monkeypatch):
    settings = {"name": name, "model1_iterations": 1, "hmm_iterations": 1}
    settings |= {"encoder": {"model": tiny_model("encoder"), "layer": 2}} if name == "pretrained" else {}
    aligner = build_named("aligner", ALIGNERS, settings)
    if name == "pretrained":  # While it loads, transformers itself uses the device meta.
        encoder = WordEncoder.fetch(aligner.encoder)
        monkeypatch.setattr(WordEncoder, "fetch", lambda config: encoder)
    job = Job(*aligned(random_pairs(0, 30)), CPU, tmp_path, ["de", "en"])
    with devices_must_be_named():
        found = aligner.alignments(job)
    assert [each.tolist() for each in found] == [each.tolist() for each in aligner.alignments(job)]
