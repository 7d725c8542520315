"""The stages that translate and score the held-out sets."""

from pathlib import Path

from lmsmt.corpus.bitext import ParallelText
from lmsmt.io.atomic import read_json, write_json, write_lines
from lmsmt.metrics.corpus import evaluate, tokenization_for
from lmsmt.pipeline.manifest import Manifest
from lmsmt.pipeline.runtime import RuntimeConfig
from lmsmt.pipeline.stages import Stages
from lmsmt.pipeline.system import System, system_identity
from lmsmt.pipeline.tuning_stages import text_digest
from lmsmt.report.runs import SENTENCES, Sentence


def translate_split(
    stages: Stages,
    split: str,
    text: ParallelText,
    manifest: Manifest,
    runtime: RuntimeConfig,
    is_reported: bool,
    detector: Path | None,
) -> Path:
    """The translations and their scores. A split that `is_reported` also gets what the report shows."""

    def make(directory: Path) -> None:
        system = System.assemble(stages.directory.parent, manifest, runtime.device, runtime.threads)
        if not is_reported and "rescoring" in stages.used and not manifest.local:
            best = read_json(stages.used["rescoring"] / "best.json")  # Scoring lists is slow, so do it once.
        else:
            tokens = system.tokenize_all(text.source, text.annotations)
            lists = system.with_detector(detector).decode(tokens, 1, trees=is_reported, doubts=is_reported)
            best = [(first.words, first.copied) for first, *_ in lists]
        tokenizer = system.target_tokenizer
        translations = [tokenizer.detokenize(words) for words, _ in best]
        tokenization = "none" if tokenizer.kind == "none" else tokenization_for(tokenizer.language)
        scores = evaluate(translations, text.references, tokenization, margins=is_reported)
        write_json(directory / "translations.json", translations)
        write_json(directory / "scores.json", {**scores, "unknown_words": sum(copied for _, copied in best)})
        if is_reported:
            lines = map(Sentence, text.source, map(list, zip(*text.references, strict=True)), translations)
            explained = (
                line.explained(source, found[0], manifest.rescoring_weights).as_line()
                for line, source, found in zip(lines, tokens, lists, strict=True)
            )
            write_lines(directory / SENTENCES, explained)

    detector = detector if is_reported else None
    inputs = {**system_identity(manifest), "text": text_digest(text), "report": [is_reported, detector]}
    return stages.ensure(f"translate-{split}", inputs, make)
