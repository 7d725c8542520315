"""Every parser that lmsmt has of its own, with a valid sample. Each gives a result or an `LmsmtError`."""

import json
from contextlib import suppress

from lmsmt import LmsmtError, read_parses
from lmsmt.base.io.text import read_lines
from lmsmt.base.settings import build
from lmsmt.cli.commands.run.options import RunConfig, plan_features
from lmsmt.cli.compose import compose_settings
from lmsmt.cli.moses.ini import read_moses_ini
from lmsmt.cli.repeats import merge_repeats
from lmsmt.cli.sweep import job_arguments
from lmsmt.corpus.glossary import read_glossary
from lmsmt.corpus.readers.formats import read_pairs
from lmsmt.corpus.readers.markup.evaluation_sets import read_versions
from lmsmt.corpus.readers.request import Request
from lmsmt.corpus.spelling.rules import Respelling, read_rules
from lmsmt.corpus.syntax.fitting import fitted
from lmsmt.corpus.syntax.tensors import Syntax
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.detection.labels import read_tags
from lmsmt.rescoring.companions import group_by_sentence, read_weights, with_scores
from lmsmt.rescoring.reading import ListLayout, read_entries, stream_entries
from lmsmt.system.manifest import Manifest
from lmsmt.tables.align.links import read_alignment, read_gold_links
from lmsmt.tables.lm.arpa import read_arpa
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.phrases.moses_table import read_moses_table
from lmsmt.tables.phrases.orientations import read_orientations
from lmsmt.tables.phrases.table import PhraseTable

FILE = "system.json"  # One parser knows its file by name.


def _parses(path):
    parses = read_parses(path)
    return Syntax.encode([fitted(parse, parse.words or ["a"]) for parse in parses])


def _links(path):
    return read_gold_links(path), read_alignment(path, [(3, 3), (2, 2)])


def _table(path):
    pairs, _ = read_moses_table(path)
    return PhraseTable.build(pairs.sources, pairs.translations, pairs.translations.scores[:, 0])


def _scores(path):
    path.with_name("list").write_text("0 ||| a ||| x= 1\n0 ||| b ||| x= 2\n")
    list(with_scores(read_entries(path.with_name("list")), "own", path))


def _recipe(path):
    return _run([f"recipe={_renamed(path, '.yaml')}"])


def _run(options):
    options = merge_repeats(RunConfig, ["data=toy", "out=none", *options])
    return plan_features(build(RunConfig, compose_settings("run", options)))


def _renamed(path, suffix):
    path.with_suffix(suffix).write_bytes(path.read_bytes())
    return path.with_suffix(suffix)


def _corpus(suffix):
    def read(path):
        return [read_pairs(Request(_renamed(path, suffix), languages)) for languages in ((), ("en", "de"))]

    return read


_MANIFEST = {
    "format": 1,
    "corpus": "corpus-1",
    "phrases": "phrases-1",
    "features": {"lm": {"type": "lm", "config": {"order": 3}, "weights": [0.5], "stage": None}},
    "search": {"beam": 5, "memory": 200},
}
PARSERS = {
    "text": (read_lines, "\ufeffcafé  au\tlait\r\n\n猫\n"),
    "tsv": (_corpus(".tsv"), 'Title\nid\ten\tde\n1\t"a ""b"""\tc\n\n2\td\te\n'),
    "csv": (_corpus(".csv"), 'sep=;\nsource;target\n"a;\nb";c, d\n;\ne;f\n'),
    "bitext": (_corpus(".de-en"), "a b ||| c\n\nd ||| e f\n"),
    "jsonl": (_corpus(".jsonl"), '{"id": 1, "translation": {"en": "a\\n", "de": "b"}}\n{"x": [null]}\n'),
    "tmx": (
        _corpus(".tmx"),
        '<?xml version="1.0" encoding="latin-1"?>\n<tmx><header srclang="en"/><body><tu>'
        '<tuv xml:lang="en-US">'
        '<seg>a<ph>%s</ph></seg></tuv><tuv lang="de"><seg><hi>b</hi>&amp;</seg></tuv></tu></body></tmx>\n',
    ),
    "po": (
        _corpus(".po"),
        'msgid ""\nmsgstr "Language: de\\n"\n"Plural-Forms: nplurals=2; plural=n != 1;\\n"\n\n#, c-format\n'
        'msgid "a"\nmsgid_plural "b"\nmsgstr[0] "c"\nmsgstr[1] "d"\n\n#~ msgid "e"\n#~ msgstr "f"\n',
    ),
    "json": (
        _corpus(".json"),
        '{"lang": "de", "data": {"source": ["a", "b"], "target": ["c", "d"], "x": [{"y": [1]}, 2]}}',
    ),
    "anki": (_corpus(".txt"), '#separator:tab\n#html:true\n#tags column:3\n"<b>a</b>"\tb&nbsp;c\tx\n'),
    "xliff": (
        _corpus(".xlf"),
        '<xliff><file source-language="en"><trans-unit id="1"><source>a<x/>b</source><seg-source>'
        '<mrk mtype="seg" mid="1">a</mrk></seg-source><target><mrk mtype="seg" mid="1">c&#x1E;</mrk></target>'
        "</trans-unit></file></xliff>",
    ),
    "tbx": (
        _corpus(".tbx"),
        '<tbx xml:lang="en"><conceptEntry><langSec xml:lang="en"><termSec><term>a</term></termSec></langSec>'
        '<langSec xml:lang="de"><termSec><term>b</term><termNote type="usageStatus">preferred</termNote>'
        "</termSec></langSec></conceptEntry></tbx>",
    ),
    "wmt": (
        _corpus(".xml"),
        '<dataset><doc id="d"><src lang="en"><seg id="1">a</seg></src>'
        '<ref lang="de" translator="A"><seg id="1">b</seg></ref></doc></dataset>',
    ),
    "sgml": (
        lambda path: read_versions(path, "ref", None),
        '<refset trglang="en">\n<DOC sysid=a docid="d">\n<seg id="1">a & b</seg>\n'
        '<seg id="2"/>\n</DOC>\n</refset>\n',
    ),
    "glossary": (
        lambda path: read_glossary(_renamed(path, ".txt")),
        "# Glossary\nsource\ttarget\tscore\na %s\tb %s\t0,5\nc\t\nd\te\n",
    ),
    "respelling": (lambda path: Respelling(read_rules(path, None))("Quo ca"), "old\tnew\n^qu\tk\na$\t\n"),
    "json lists": (
        read_entries,
        '{"sentence_id": 1, "translations": [["a", "b"]], "scores": [[0.5]]}\n'
        '{"id": "x", "choices": [{"message": {"content": "c"}, '
        '"logprobs": {"content": [{"logprob": -1}]}}]}\n',
    ),
    "json document": (
        read_entries,
        '[\n {"id": 0, "text": "a", "score": 1},\n {"id": 1, "nbest": ["b"]}\n]\n',
    ),
    "scored lines": (
        lambda path: list(stream_entries(path, None, ListLayout(size=2))),
        "-0.5 ||| a b\n-1e3 ||| c ||| 0-0\n",
    ),
    "links": (_links, "0-0 1?2 2-1\n0p1 1-0\n"),
    "penn": (
        _parses,
        "(ROOT (S (NP-SBJ (DT a) (NN b)) (VP (VB c) (NP (-NONE- *)))))\n(())\n(X\n (Y -LRB-))\n",
    ),
    "conllu": (
        _parses,
        "# c\n1-2\tab\n1\ta\t_\tNOUN\tNN\t_\t3\tnsubj\t_\t_\t_\tA0\n"
        "2\tb\t_\tADP\tIN\t_\t4\tcase\t_\t_\t_\t_\n"
        "3\tc\t_\tVERB\tVB\t_\t0\troot\t_\t_\tc.01\tV\n4\td\t_\tNOUN\tNN\t_\t1\tobj\t_\t_\t_\tA1\n\n",
    ),
    "nbest": (
        lambda path: group_by_sentence(read_entries(path), path, [2, 2]),
        "0 ||| a |0-1| b ||| lm= -1 2 x: 3 s=1e-3 ||| -2.5 ||| 0-0 1-1\n1 |||  ||| 4\n",
    ),
    "scores": (_scores, "1 2.5\n-3 4e1\n"),
    "weights": (read_weights, "lm= 0.5\ntm= 0.1 -0.2\n"),
    "arpa": (
        lambda path: NgramModel.build(read_arpa(path)),
        "\\data\\\nngram 1=3\nngram 2=2\nngram 3=1\n\n\\1-grams:\n-99\t<s>\t-0.3\n-1\t</s>\n-0.5\ta\t-0.1\n\n"
        "\\2-grams:\n-0.2\t<s> a\t-0.1\n-0.4\ta </s>\n\n\\3-grams:\n-0.1\t<s> a a\n\n\\end\\\n",
    ),
    "table": (_table, "a b ||| c &#124; ||| 0.5 0 1 1e-3 ||| 0-0 1-1 ||| 3 2 1\nb ||| d ||| 1 1 1 1\n"),
    "orientations": (
        lambda path: read_orientations(path, None, Vocabularies(Vocabulary("ab"), Vocabulary("c|")), 3, True),
        "a b ||| c &#124; ||| 0.5 0 1e-3\n\nb ||| d ||| 1 1 1\n",
    ),
    "ini": (
        read_moses_ini,
        "# c\n[distortion-limit]\n6\n[feature]\nWordPenalty\nKENLM name=LM path=lm\n[weight]\nLM= 0.5 # c\n",
    ),
    "tags": (lambda path: read_tags(path, [["a", "b"], ["c"]]), "OK BAD OK OK OK\nOK bad OK\n"),
    "manifest": (lambda path: Manifest.read(path.parent), json.dumps(_MANIFEST)),
    "recipe": (
        _recipe,
        "defaults: [flat, _self_, {override /tuner: mira}]\nmemory: 1GB\nseed: ${search.beam}\n"
        "search: {beam: 5}\nfeatures:\n  flat: null\n  big: {type: lm, order: 3}\n",
    ),
    "options": (
        lambda path: _run(read_lines(path)),
        "+search.beam=5\nmemory=1.5GB\nfeatures=class_lm\n"
        "features.lm={order:3,monolingual:[a,'b c']}\n~features.flat\nplugins=a\nplugins=[b,007]\n",
    ),
    "sweep": (
        lambda path: job_arguments(read_lines(path)),
        "seed=range(1,3)\nfeatures={a:{}},b\noutput=a.${seed}\ninput='a,b',c\\ d\n",
    ),
}


def read_or_refuse(name, content, folder):
    """Anything but a refusal is raised."""
    (folder / FILE).write_bytes(content)
    with suppress(LmsmtError):
        PARSERS[name][0](folder / FILE)
