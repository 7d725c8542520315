"""A folder with every kind of file that lmsmt reads, and for each command a call that reads all it can."""

import json
import re
import shutil
from dataclasses import dataclass

from lmsmt import command
from lmsmt.base.io.text import read_lines
from lmsmt.cli.compose import literal
from tests.helpers import chain_tree, lines_of, write

BRIEF = "tuning.rounds=1 tuning.nbest=5 tuner=mira tuner.epochs=2"
SIZES = {"train": 60, "dev": 6, "test": 6}
RECIPE = """# Für den Test
defaults: [flat, _self_]
data: {source: xx, target: en, tokenizer: none, annotations: [parses, documents]}
search: {beam: 3}
features: {constituent_matches: {}}
"""
INI = """# Für den Test
[feature]
PhraseDictionaryMemory name=TM path=table
KENLM name=LM path=lm.arpa
[weight]
TM= 0.2 0.2 0.2 0.2
LM= 0.5
"""


@dataclass(frozen=True)
class Call:
    """The words after `lmsmt`, in which `@` stands for the folder, and the files in it that they read."""

    words: str
    parallel: str  # Files that must have as many lines as another.
    others: str = ""

    @property
    def files(self):
        return [*self.parallel.split(), *self.others.split()]

    def arguments(self, folder):
        def quoted(path):  # As a user must, within a list.
            return literal(f"{folder}{path[1]}")

        words = f"{self.words} threads=1".split()
        return [
            re.sub(r"@([^],]*)", quoted, word) if "=[@" in word else word.replace("@", str(folder))
            for word in words
        ]


_ANNOTATED = "parses=@/test.xx.ptb documents=@/test.docid"
_RESCORED = (
    "source=@/test.xx nbest_input=@/test.nbest reference=@/test.en scores.own=@/test.scores "
    "dev.source=@/dev.xx dev.nbest_input=@/dev.nbest dev.reference=@/dev.en dev.scores.own=@/dev.scores "
    "weights=@/weights dev.parses=@/dev.xx.ptb dev.documents=@/dev.docid"
)
CALLS = {
    "run": Call(
        f"run recipe=@/recipe.yaml out=@/out data.train=@/train data.dev=@/dev data.test=@/test {BRIEF} "
        "data.alignment=@/train.links features.lm.monolingual=@/more.en",
        "train.xx train.en train.xx.ptb train.docid train.links dev.xx dev.en dev.en.1 dev.xx.ptb test.en",
        "more.en dev.docid test.xx test.xx.ptb test.docid",
    ),
    "translate": Call(
        f"translate system=@/system input=@/test.xx {_ANNOTATED} output=@/result",
        "test.xx test.xx.ptb test.docid",
    ),
    "force": Call(
        "translate system=@/system input=@/test.xx parses=@/test.conllu reference=@/test.mt output=@/result",
        "test.xx test.mt",
        "test.conllu",
    ),
    "train": Call("train system=@/system feature=lm features.lm.arpa=@/lm.arpa", "", "lm.arpa"),
    "train-alone": Call(
        "train feature=boundary_words out=@/out data.train=@/train data.source=xx data.target=en "
        "data.tokenizer=none data.alignment=@/train.links features.boundary_words.training.epochs=1",
        "train.xx train.en train.links",
    ),
    "score": Call(
        "score trained=@/system feature=lm source=@/test.xx target=@/test.mt alignment=@/test.links "
        f"{_ANNOTATED} output=@/result",
        "test.xx test.mt test.links test.xx.ptb test.docid",
    ),
    "check": Call("check feature=lm features.lm.arpa=@/lm.arpa", ""),
    "tune": Call(f"tune system=@/system dev=@/test {BRIEF}", "test.xx test.en test.xx.ptb test.docid"),
    "rescore": Call(
        f"rescore system=@/system {_RESCORED} {_ANNOTATED} {BRIEF} output=@/result",
        "test.xx test.en test.scores test.docid dev.xx dev.en dev.scores dev.xx.ptb dev.docid test.xx.ptb",
        "test.nbest dev.nbest weights",
    ),
    "preorder": Call(
        "preorder preorderer=@/out train.source=@/train.xx train.target=@/train.en "
        "train.alignment=@/train.links preorder.slots=1000 preorder.classes=3 preorder.training.epochs=1 "
        "input=@/test.xx alignment=@/test.links output=@/result",
        "train.xx train.en train.links test.xx test.links",
    ),
    "train-parser": Call(
        "train-parser treebank=@/test.conllu out=@/out hidden=8 layers=1 training.epochs=1", "", "test.conllu"
    ),
    "annotate": Call("annotate parser=@/parser input=@/test.xx output=@/result", "", "test.xx"),
    "analyze": Call(
        f"analyze system=@/system source=@/test.xx reference=@/test.en input=@/test.mt {_ANNOTATED} "
        "alignment=@/test.links",
        "test.xx test.en test.mt test.links test.xx.ptb",
    ),
    "detect-errors": Call(
        "detect-errors detector=@/out model.evidence=[words] model.training.epochs=1 train.input=@/train.en "
        "train.tags=@/train.tags input=@/test.mt source=@/test.xx alignment=@/test.links "
        "nbest_input=@/test.nbest reference=@/test.en output=@/result",
        "train.en train.tags test.mt test.xx test.links test.en",
        "test.nbest",
    ),
    "report": Call("report runs=@/system translations.other=@/test.en output=@/result.html", "test.en"),
    "align": Call("align source=@/train.xx target=@/train.en output=@/result", "train.xx train.en"),
    "inspect": Call("inspect @/train.bitext show=1", "", "train.bitext"),
    "align-file": Call("align input=@/train.bitext output=@/result", "", "train.bitext"),
    "evaluate": Call(
        "evaluate input=@/test.mt reference=@/test.en baseline=@/dev.en", "test.mt test.en dev.en"
    ),
    "gold": Call("evaluate input=@/test.links gold=@/dev.links", "test.links dev.links"),
    "frames": Call("evaluate frames=[@/one.frames,@/other.frames]", "one.frames other.frames"),
    "grade": Call(
        "grade source=@/test.xx inputs=[@/test.mt,@/test.en] output=@/result", "test.xx test.mt test.en"
    ),
    "combine": Call("combine inputs=[@/test.mt,@/test.en] output=@/result", "test.mt test.en"),
    "lexicon": Call(
        "lexicon source=@/train.xx target=@/train.en seeds=@/terms output=@/result",
        "",
        "train.xx train.en terms",
    ),
    "import-moses": Call("import-moses ini=@/moses.ini out=@/out", "", "moses.ini table lm.arpa"),
    "export-moses": Call("export-moses system=@/system out=@/out", ""),
}


def fill(folder, toy):
    """The toy language with accents that Latin-1 has, a system of it, and what that system writes."""
    for split, size in SIZES.items():
        for suffix in ("xx", "en", "xx.ptb"):
            lines = lines_of(toy / f"{split}.{suffix}")[:size]
            write(folder / f"{split}.{suffix}", *(line.replace("e", "é").replace("u", "ü") for line in lines))
        write(folder / f"{split}.docid", *(f"où {line // 3}" for line in range(size)))
    targets = lines_of(folder / "train.en")
    write(folder / "train.bitext", *map("{} ||| {}".format, lines_of(folder / "train.xx"), targets))
    write(folder / "dev.en.1", "", *targets[1:6])
    write(folder / "more.en", "thé zébra séés a zébra .", *targets[:5])
    write(
        folder / "train.tags",
        *(" ".join(["OK", "BAD"]["ü" in each] for each in line.split()) for line in targets),
    )
    write(folder / "test.conllu", *map(chain_tree, lines_of(folder / "test.xx")))
    write(folder / "terms", "li\tthé", ".\t.")
    write(folder / "one.frames", "a:gréét", "c:accépt+room (a=b)", "no-tag")
    write(folder / "other.frames", "a:gréét", "c:accépt (a=b)", "a:gréét")
    write(folder / "recipe.yaml", RECIPE)
    write(folder / "moses.ini", INI)
    write(folder / "weights", "own= 0.5", "lm= 0.25")

    def lmsmt(words):
        command(*Call(words, "").arguments(folder))

    lmsmt("align source=@/train.xx target=@/train.en output=@/train.links")
    lmsmt(CALLS["run"].words.replace("@/out", "@/system").replace("features.lm.monolingual=@/more.en", ""))
    for split in ("dev", "test"):
        outputs = f"output=@/{split}.mt nbest=4 nbest_output=@/{split}.nbest alignment_output=@/{split}.links"
        lmsmt(f"translate system=@/system input=@/{split}.xx parses=@/{split}.xx.ptb {outputs}")
        write(
            folder / f"{split}.scores",
            *(row % 3 for row, _ in enumerate(lines_of(folder / f"{split}.nbest"))),
        )
    lmsmt("export-moses system=@/system out=@/moses")
    for name, exported in (("table", "phrase-table.gz"), ("lm.arpa", "lm.arpa.gz")):
        write(folder / name, *read_lines(folder / "moses" / exported))
    shutil.rmtree(folder / "moses")


def outcome(folder, printed):
    """All that a call has printed and written, less what tells its place and its speed."""
    found = {
        "printed": re.sub(r"(?m)^(The report is|  .* translate) .*", "", printed.out).replace(
            str(folder), "@"
        )
    }
    for path in [folder / "result", folder / "result.sentences.csv", *sorted(folder.glob("out/*.out"))]:
        found[path.name] = path.exists() and path.read_bytes()
    for manifest in folder.glob("*/system.json"):
        features = json.loads(manifest.read_text())["features"]
        found[manifest.parent.name] = {name: each["weights"] for name, each in features.items()}
        for name, each in features.items():
            for path in (manifest.parent / "stages" / str(each["stage"])).glob("*.safetensors"):
                found[manifest.parent.name, name] = path.read_bytes()
    return found | {
        "table": [path.read_bytes() for path in folder.glob("out/stages/phrases-*/*.safetensors")]
    }
