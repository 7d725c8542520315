"""Systems with gaps through the command line."""

import random

import pytest
import torch

from lmsmt import LmsmtError, System
from lmsmt.contract.gaps import Applications
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.features import TrainingData
from lmsmt.features.hierarchical.examples import Headed
from lmsmt.features.hierarchical.thesaurus import class_table, read_thesaurus
from lmsmt.search.config import SearchConfig
from lmsmt.search.decoder import Decoder
from lmsmt.system.features import FeaturePlan
from lmsmt.tables.phrases.extract import Occurrences
from lmsmt.tables.phrases.rules.moses_rules import UnsupportedRuleError, read_rule, write_rule
from lmsmt.tables.phrases.rules.outlines import RuleTranscriber
from tests.helpers import CPU, lines_of, write
from tests.search.gaps.grammars import finder_for, grammar_of

pytestmark = pytest.mark.slow

BRIEF = ["tuning.rounds=0", "threads=1", "search.beam=6"]
GLUE_ALONE = ["search.max_inversion=0", "features.distortion=null", "features.boundary_words=null"]
INI = """[search-algorithm]
3
[max-chart-span]
20
1000
[feature]
UnknownWordPenalty
PhraseDictionaryMemory name=Rules path=rules
PhraseDictionaryMemory name=Glue path=glue
[weight]
Rules= 1
Glue= -1
"""
GLUE = "<s> [X] ||| <s> [S] ||| 1 ||| ", "[X][S] [X][X] [X] ||| [X][S] [X][X] [S] ||| 2.718 ||| 0-0 1-1"


@pytest.mark.parametrize("recipe", ["hiero", "samt"])
def test_rules_alone_reorder_and_come_back_from_moses_the_same(lmsmt, toy, toy_system, tmp_path, recipe):
    ours, back, cache = tmp_path / "ours", tmp_path / "back", f"cache={toy_system / 'stages'}"
    options = [*GLUE_ALONE, "features.gap_counts=null", "features.rare_phrases=null", *BRIEF]
    assert (
        "rules with gaps" in lmsmt("run", "data=toy", f"recipe={recipe}", f"out={ours}", cache, *options).err
    )
    output = lines_of(ours / "test.out")
    assert sum(map(str.__eq__, output, lines_of(toy / "test.en"))) > 0.6 * len(output)
    lmsmt("export-moses", f"system={ours}", f"out={tmp_path / 'moses'}")
    notes = lmsmt(
        "import-moses", f"ini={tmp_path / 'moses' / 'moses.ini'}", f"out={back}", "search.beam=50"
    ).out
    assert "NOT" not in notes
    sources = lines_of(toy / "test.xx")[:20]
    before, after = (
        System.load(each, search={"beam": 50, "options": 500}).nbest(sources, 1) for each in (ours, back)
    )
    assert [each[0].score for each in after] == pytest.approx([each[0].score for each in before], abs=1e-3)


def test_an_imported_rule_table(lmsmt, tmp_path):
    write(tmp_path / "glue", *GLUE)
    rules = [
        "ne [X][V] pas [X] ||| do not [X][V] [X] ||| 0.5 ||| 0-1 1-2 2-1",
        "[X][X] de [X][X] [X] ||| [X][X] 's [X][X] [X] ||| 1 ||| 0-2 1-1 2-0",
        "va [X] ||| go [V] ||| 1 ||| 0-0",
        "chat [X] ||| cat [X] ||| 1 ||| 0-0",
        "[X][X] [X][X] ! [X] ||| [X][X] ! [X][X] [X] ||| 1 ||| 0-0 1-2",
    ]
    write(tmp_path / "rules", *rules)
    notes = lmsmt("import-moses", f"ini={write(tmp_path / 'moses.ini', INI)}", f"out={tmp_path / 'out'}").out
    assert "rules with neighbouring source gaps: NOT carried over, on 1 of" in notes
    found = System.load(tmp_path / "out").translate(["ne va pas", "chat de Zoé", "ne chat pas"])
    assert found == ["do not go", "Zoé 's cat", "ne cat pas"]


def test_random_rules_survive_writing_and_damage_is_an_error():
    draw, names, read = random.Random(0), ["X", "NP", "S/VP"], 0
    for _ in range(500):
        gaps = [f"[X][{draw.choice(names)}]" for _ in range(draw.randint(0, 3))]
        sides = [
            [(word, None) for word in draw.choices("abc", k=draw.randint(0, 3))]
            + [(gap, n) for n, gap in enumerate(gaps)]
            for _ in range(2)
        ]
        source, target = (draw.sample(side, len(side)) for side in sides)
        links = [
            (i, j)
            for i, (_, one) in enumerate(source)
            for j, (_, other) in enumerate(target)
            if one == other and (one is not None or draw.random() < 0.4)
        ]
        rule = (
            [*(word for word, _ in source), "[X]"],
            [*(word for word, _ in target), f"[{draw.choice(names)}]"],
            links,
        )
        labels = {name: number for number, name in enumerate(names)}
        try:
            assert write_rule(*read_rule(*rule, labels), names) == rule
            read += 1
        except UnsupportedRuleError:
            continue
        if gaps:
            with pytest.raises(ValueError, match="each gap needs a link"):
                read_rule(*rule[:2], [], labels)
    assert read > 100


def test_the_nearest_example_chooses_the_rule(tmp_path):
    """Section 2.3 of Imamura et al.: `ie ni kaeru` is nearest to `soko ni yuku`."""
    pairs = [
        (["soko", "ni", "yuku"], ["go", "over", "there"], [(0, 2), (1, 1), (2, 0)]),
        (["hashi", "ni", "aru"], ["be", "at", "bridge"], [(0, 2), (1, 1), (2, 0)]),
        (["ie", "kaeru"], ["return", "home"], [(0, 1), (1, 0)]),
    ]
    codes = "soko 1.1", "ie 1.1", "hashi 1.2", "yuku 2.1", "kaeru 2.1", "aru 3.1"
    finder, _, words = finder_for(pairs)
    feature = FeaturePlan.parse("example_distance", {"thesaurus": write(tmp_path / "codes", *codes)}).create(
        words
    )
    feature.fit(TrainingData(finder.corpus, tmp_path, CPU, Tokenizer("en"), rules=finder))
    outlines = finder.outlines()
    keys = Occurrences.spelt(
        RuleTranscriber(finder.corpus), outlines[outlines.gaps[1].source_length.nonzero()[:, 0]]
    ).keys
    zeros, (home, back) = 0 * keys, (0 * keys + each for each in words.source.ids(["ie", "kaeru"]))
    applied = Applications(zeros, zeros, zeros, zeros, zeros == 0, zeros == 0, zeros, zeros)
    values, _ = feature.fill_gaps(
        None, Headed(zeros, keys), Headed(back, zeros), Headed(home, zeros), applied
    )
    assert values[:, 0].tolist() == pytest.approx([1 / 3, (2 / 3 + 1) / 2])


def test_the_papers_transfer_follows_the_nearest_example_and_not_the_commonest_rule(tmp_path):
    """Section 2.3 again, through the search, with phrase probabilities and without."""
    pairs = [(["soko", "ni", "yuku"], ["go", "over", "there"], [(0, 2), (1, 1), (2, 0)])]
    pairs += [(["hashi", "ni", "aru"], ["be", "at", "bridge"], [(0, 2), (1, 1), (2, 0)])] * 9
    pairs += [(["ie"], ["home"], [(0, 0)]), (["kaeru"], ["return"], [(0, 0)])]
    codes = write(tmp_path / "codes", "soko 1.1", "ie 1.1", "hashi 1.2", "yuku 2.1", "kaeru 2.1", "aru 3.1")
    finder, names, words = finder_for(pairs)
    for strict, more, expected in ((True, {}, "over"), (False, {"phrase_scores": {}}, "at")):
        settings = {"example_distance": {"thesaurus": codes, "strict": strict}, **more}
        features = {name: FeaturePlan.parse(name, each).create(words) for name, each in settings.items()}
        features["example_distance"].fit(
            TrainingData(finder.corpus, tmp_path, CPU, Tokenizer("en"), rules=finder)
        )
        weights = {name: each.initial_weights for name, each in features.items()}
        decoder = Decoder(grammar_of(finder, names), words, features, weights, SearchConfig(), CPU)
        assert expected in decoder.decode([["ie", "ni", "kaeru"]])[0][0].words


def test_a_thesaurus_is_read_or_refused_with_its_line(tmp_path):
    codes = read_thesaurus(write(tmp_path / "codes", "bus\t4.2", "", "car 4.2", "bath 4", "bus 9"), None)
    bus, car, bath, other = class_table(codes, Vocabulary(["bus", "car", "bath", "other"]))[3:]
    assert [int(torch.eq(bus, each).sum()) for each in (car, bath, other)] == [3, 2, 1]
    draw = random.Random(0)
    for line in ("".join(draw.choices("a1. ", k=draw.randint(1, 12))) for _ in range(200)):
        try:
            assert len(read_thesaurus(write(tmp_path / "codes", "a 1", line), None)) in (1, 2)
        except LmsmtError as error:
            assert "line 2" in str(error)


def test_labels_need_parses_and_features_are_refused_before_training(refused, toy, tmp_path):
    for language in ("xx", "en"):
        write(tmp_path / f"train.{language}", *lines_of(toy / f"dev.{language}"))
    data = [f"data.train={tmp_path / 'train'}", "data.source=xx", "data.target=en", f"out={tmp_path / 'out'}"]
    assert "data.target_parser=" in refused("run", "recipe=samt", *data)
    assert "joint_model cannot score rules" in refused("run", "recipe=hiero", "features=joint_model", *data)
    assert "phrases.rules={}" in refused("run", "features=example_distance", *data)
    assert not (tmp_path / "out").exists()


def test_raw_text_keeps_its_placeholders_in_order_and_takes_target_parses(lmsmt, tmp_path):
    words = {"eins": "one", "zwei": "two", "drei": "three"}
    pairs = [(f"{a} von {b}", f"{words[b]} of {words[a]}") for a in words for b in words] * 3 + [
        *words.items()
    ] * 5
    write(tmp_path / "train.de", *(source for source, _ in pairs), "eins %s", "%d zwei")
    targets = lines_of(write(tmp_path / "train.en", *(target for _, target in pairs), "one %s", "%d two"))
    write(
        tmp_path / "train.en.ptb",
        *(f"(NP {' '.join(f'(N {word})' for word in line.split())})" for line in targets),
    )
    data = [f"data.train={tmp_path / 'train'}", "data.source=de", "data.target=en", f"out={tmp_path / 'out'}"]
    lmsmt("run", "recipe=samt", "phrases.rules.labels.grouping=none", *data, *GLUE_ALONE, *BRIEF)
    system = System.load(tmp_path / "out")
    assert {"N", "NP"} < set(system.decoder.table.labels)
    for line in ("%s von %d", "eins %s von %d zwei"):
        assert all(
            text.index("%s") < text.index("%d") for text in map(system.text, system.nbest([line], 20)[0])
        )
