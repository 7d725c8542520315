"""Record what a release stores and offers: `python -m tests.released.generate`.

Run it once for a new format version, and keep the archives of the earlier ones as they are.
"""

import json
import shutil
import tarfile
from contextlib import chdir
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

from lmsmt import command
from lmsmt.corpus.toy import write_toy
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.system.manifest import FORMAT_VERSION
from tests.helpers import chain_tree, lines_of, write
from tests.released.uses import HERE, OTHER_SYSTEMS, outputs
from tests.tiny_models import KINDS_OF_FEATURES, tiny_model

TRAINING = {"training": {"epochs": 2, "mixed_precision": False}}
NETWORK = {"hidden": 8, **TRAINING}
ENCODER = {"model": "encoder", "tuned_layers": 1}
ADAPTED = {"fine_tune": "lora", "rank": 2, **TRAINING}
GRAMMAR = {"symbols": 2, "iterations": 1}
PREORDER = {"slots": 500, "classes": 3, **TRAINING}
SETTINGS = {
    **dict.fromkeys(["neural_reordering", "neural_bracketing", "recurrent_lm", "recurrent_tuples"], NETWORK),
    "encoder_decoder": NETWORK,
    **dict.fromkeys(["joint_model", "phrase_selection", "discriminative_network"], NETWORK),
    **{name: {"model": kind} for name, kind in KINDS_OF_FEATURES.items()},
    "additive": {"nbest": 5, **NETWORK},
    "class_lm": {"classes": 5, "order": 3},
    "expected_errors": {"model": {"name": "maxent", **TRAINING}},
    "itg_posteriors": GRAMMAR,
    "itg_tree": GRAMMAR,
    "kenlm": {"path": "exported/lm.arpa.gz"},
    "glossary": {"path": "terms"},
    "preordering": PREORDER,
    "proposals": {"network": "encoder_decoder", "beam": 2},
    "corrective_merges": {"nbest": 5, **NETWORK},
    "sparse_words": {"slots": 500},
    "topics": {"lda": {"topics": 2, "passes": 2, "max_share": 1}, "max_length": 2},
}
COMMON = (
    "data.source=xx data.target=en phrases.max_length=3 features.lm.order=3 tuning.rounds=1 tuning.nbest=5"
)
TEXT = f"data.train=train data.dev=dev data.tokenizer=none {COMMON}"
SAMPLING = "aligner.iterations=2 aligner.samples=1"
OF_OTHER_SEARCHES = ("backtracking", "example_distance", "model4", "chunks")
COMMANDS = [
    f"run out=raw data.train=train data.dev=dev data.source_tokenizer=sentencepiece {COMMON} "
    "tuner=local tuner.sentences=10 tuner.neighbors=3 tuner.nbest=5 data.vocabulary_size=60",
    f"run out=protected recipe=flat data.train=spans.tsv data.protect_patterns=#[0-9]+ {COMMON}",
    f"run out=preordering recipe=preordering.yaml {TEXT}",
    "export-moses system=preordering out=exported",
    f"run out=everything recipe=everything.yaml tuner=large_margin {TEXT}",
    "import-moses ini=moses.ini out=imported",
    "detect-errors detector=detector system=preordering model=neural model.hidden=8 model.members=1 "
    "model.training.epochs=1 model.training.mixed_precision=false",
    "preorder preorderer=preorderer train.source=train.xx train.target=train.en preorder.slots=500 "
    "preorder.classes=3",
    f"run out=transfer recipe=transfer {TEXT} phrases.rules.labels.side=source",
    f"run out=spans recipe=left_to_right_hiero {TEXT}",
    f"run out=characters recipe=characters data.train=train data.dev=dev {COMMON} {SAMPLING}",
    f"run out=domains data.domains=[train,test] data.dev=dev data.tokenizer=none {COMMON}",
    f"run out=model4 recipe=model4 {TEXT} features.model4.classes=3 search.stack.direction=both",
    f"run out=chunks recipe=chunks {TEXT} features.chunks.classes=3",
    f"run out=factors {TEXT} data.source_factors=[surface,tag] data.back_off=true",
    f"run out=decoded recipe=decoded.yaml {TEXT}",
    f"run out=small recipe=small data.train=train data.dev=dev {COMMON} data.monolingual=[test.en] "
    "data.respell=rules data.orthography=source data.letters=+",
    "train-parser treebank=treebank.conllu out=parser hidden=8 layers=1 training.epochs=1",
    "train feature=ngram_tuples out=alone data.train=train data.source=xx data.target=en data.tokenizer=none",
]
INI = """[feature]
PhraseDictionaryMemory name=TM path=exported/phrase-table.gz
KENLM name=LM path=exported/lm.arpa.gz
[weight]
TM= 0.2 0.2 0.2 0.2
LM= 0.5"""
SPANS = ["%s", "--all", "<b>x</b>", "1,5", "#7", "https://a.example", "猫"]
KEPT = [
    "raw",
    "protected",
    "preordering",
    "everything",
    "imported",
    "detector",
    "preorderer",
    "alone",
    "parser",
    *OTHER_SYSTEMS,
    "test.*",
    "expected.json",
]


def main():
    with TemporaryDirectory() as scratch, chdir(scratch):  # Stored paths are then relative.
        folder = Path()
        write_toy(folder)
        for split, size in (("train", 60), ("dev", 5), ("test", 5)):
            for path in list(folder.glob(f"{split}.*")):
                write(path, *lines_of(path)[:size])
            write(folder / f"{split}.docid", *(line // 4 for line in range(size)))
        pairs = zip(lines_of(folder / "train.xx"), lines_of(folder / "train.en"), cycle(SPANS))
        write(
            folder / "spans.tsv", *(f"{_raw(one, span)}\t{_raw(other, span)}" for one, other, span in pairs)
        )
        write(folder / "test.raw", *map(_raw, lines_of(folder / "test.xx"), SPANS[2:]))
        features = {name: SETTINGS.get(name, {}) for name in FEATURE_TYPES if name not in OF_OTHER_SEARCHES}
        features["on_encoder"] = {"type": "neural_bracketing", "pretrained": ENCODER, **NETWORK}
        features["adapted"] = {"type": "pretrained_lm", **SETTINGS["pretrained_lm"], **ADAPTED}
        features["succinct"] = {"type": "lm", "order": 3, "storage": "succinct", "compress": True}
        search = {"beam": 5, "rescore": 5, "stack": {"order": "forest"}}
        # Beside itg_tree, a list has only one tree, and these two would have nothing to learn.
        decoded = {name: features.pop(name) for name in ("corrective_merges", "discriminative_network")}
        discriminative = {"folds": 2, "nbest": 5, **TRAINING}
        write(
            folder / "decoded.yaml",
            json.dumps(
                {"defaults": ["flat", "_self_"], "features": decoded, "discriminative": discriminative}
            ),
        )
        write(folder / "everything.yaml", json.dumps({"features": features, "search": search}))
        for kind in KINDS_OF_FEATURES.values():
            shutil.copytree(tiny_model(kind), kind)
        write(folder / "preordering.yaml", json.dumps({"defaults": ["flat", "_self_"], "preorder": PREORDER}))
        write(folder / "moses.ini", INI)
        write(folder / "treebank.conllu", *map(chain_tree, lines_of(folder / "train.xx")))
        write(folder / "terms", "zorblat gizmo")
        write(folder / "rules", "k\tqu")
        for words in COMMANDS:
            command(*words.split(), "threads=1", "device=cpu")
        write(folder / "expected.json", json.dumps(outputs(folder, folder / "outputs")))
        with tarfile.open(HERE / f"format-{FORMAT_VERSION}.tar.xz", "x:xz") as archive:
            for path in (path for pattern in KEPT for path in folder.glob(pattern)):
                archive.add(path, filter=_anonymous)


def _raw(line, span):
    return line.capitalize().replace(" .", f" {span}.")


def _anonymous(member):
    is_stored = not Path(member.name).name.startswith((".", "report.", "fold-"))
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False) if is_stored else None


if __name__ == "__main__":
    main()
