"""The aligner and the error detector that read a pretrained encoder."""

import json
import random
import re

import pytest

from lmsmt.tables.align.links import read_links
from tests.helpers import lines_of, write
from tests.tiny_models import tiny_model


def shuffled_copies(folder):
    """The target has the letters of the source in capitals and in another order. Returns the true links."""
    draw = random.Random(0)
    sources = [draw.sample("abcdefgh", 4) for _ in range(300)]
    orders = [draw.sample(range(4), 4) for _ in sources]
    write(folder / "source", *map(" ".join, sources))
    write(
        folder / "target",
        *(" ".join(words[i] for i in order).upper() for words, order in zip(sources, orders, strict=True)),
    )
    return [sorted((i, j) for j, i in enumerate(order)) for order in orders]


def test_the_hmm_helps_the_encoder_and_fine_tuning_teaches_it(tmp_path, lmsmt, caplog):
    truth = shuffled_copies(tmp_path)

    def share_right(*options):
        files = (f"{name}={tmp_path / name}" for name in ("source", "target", "output"))
        lmsmt(
            "align",
            *files,
            "aligner=pretrained",
            f"aligner.encoder.model={tiny_model('encoder')}",
            "aligner.encoder.layer=2",
            *options,
        )
        return sum(map(list.__eq__, read_links(tmp_path / "output"), truth)) / len(truth)

    assert share_right("aligner.bonus=0") < 0.3 and share_right("aligner.bonus=1") > 0.95
    tuning = "aligner.encoder.tuned_layers=2 aligner.training.epochs=6 aligner.training.learning_rate=0.002"
    assert share_right("aligner.bonus=4", "aligner.sharpness=3", *tuning.split()) > 0.95
    assert float(re.findall(r"held-out loss (\S+)", caplog.text)[-1]) < 2.3  # Guessing gives 2 ln 4.


@pytest.mark.slow
def test_the_detector_learns_words_gaps_and_source_words(tmp_path, lmsmt):
    """The word x is wrong and comes from the source word q. A word is missing after each e."""
    draw = random.Random(0)
    texts = [draw.choices("abcdex", k=draw.randint(2, 6)) for _ in range(400)]
    write(tmp_path / "input", *map(" ".join, texts))
    write(tmp_path / "source", *(" ".join(words).replace("x", "q") for words in texts))
    tags = {"x": "BAD OK", "e": "OK BAD"}
    truth = write(
        tmp_path / "tags",
        *(" ".join(["OK", *(tags.get(word, "OK OK") for word in words)]) for words in texts),
    )
    write(
        tmp_path / "source_tags",
        *(" ".join("BAD" if word == "x" else "OK" for word in words) for words in texts),
    )
    files = [f"{name}={tmp_path / name}" for name in ("input", "source", "tags", "source_tags")]
    encoder = f"model.encoder={{model:{tiny_model('encoder')},layer:1,tuned_layers:1}}"
    sizes = "model.hidden=16 model.members=1 model.min_count=9999 model.evidence=[source]"
    model = f"model=pretrained {encoder} {sizes} model.training={{epochs:10,learning_rate:0.02,held_out:0.1}}"
    detector = f"detector={tmp_path / 'detector'}"
    lmsmt("detect-errors", detector, *(f"train.{each}" for each in files), *model.split())

    outputs = [f"{name}={tmp_path / name}" for name in ("output", "source_output", "sentence_output")]
    scores = json.loads(lmsmt("detect-errors", detector, *files, *outputs, "gaps=true", "json=true").out)
    assert min(scores["f1_mult"], scores["gap_f1_mult"], scores["source_f1_mult"]) > 0.9
    for name, like in (("output", truth), ("source_output", tmp_path / "source_tags")):
        assert [len(line.split()) for line in lines_of(tmp_path / name)] == [
            len(line.split()) for line in lines_of(like)
        ]
    shares = [sum(word in "xe" for word in words) / len(words) for words in texts]
    errors = [
        abs(float(line) - share)
        for line, share in zip(lines_of(tmp_path / "sentence_output"), shares, strict=True)
    ]
    assert sum(errors) / len(errors) < 0.1

    clean = [f"{name}={write(tmp_path / 'clean', 'a b c')}" for name in ("input", "source")]
    assert "model.tune_for=f1_mult" in lmsmt("detect-errors", detector, *clean).err
