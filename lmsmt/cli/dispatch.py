"""The commands: what each is for, the function that does its work, and the one that prints its outcome.

The functions are named, and not imported, so that a command loads only what it needs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, get_type_hints


@dataclass(frozen=True)
class Command:
    """One command. Its work takes one argument, `config`, whose annotation is the class of its options."""

    purpose: str
    work: str  # Within `lmsmt.cli`.
    printer: str | None = None  # Within `lmsmt.cli.printing`. Without one, the work writes all there is.
    argument: str | None = None  # The option that a first argument without a name stands for.

    @property
    def config_type(self) -> type:
        """The dataclass of the command's options."""
        return get_type_hints(self._work)["config"]

    def __call__(self, config: Any) -> Any:
        """Do the work, print its outcome, and return the outcome's `results`, or itself if it has none."""
        outcome = self._work(config)
        if self.printer:
            resolve_name(f"lmsmt.cli.printing.{self.printer}")(config, outcome)
        return getattr(outcome, "results", outcome)

    @property
    def _work(self) -> Callable[[Any], Any]:
        return resolve_name(f"lmsmt.cli.{self.work}")


COMMANDS = {
    "run": Command(
        "train, tune and test a system from parallel text", "commands.run.work:run", "systems:run"
    ),
    "translate": Command("translate text with a system", "commands.translate.work:main"),
    "train": Command(
        "train one feature, alone or to add it to a system", "commands.train:train", "systems:train"
    ),
    "score": Command(
        "measure a trained feature on other text, and write its examples",
        "commands.score:score",
        "scores:report_lines",
    ),
    "check": Command(
        "find the faults of a feature of your own, or hold a GPU against the CPU", "commands.check.work:check"
    ),
    "tune": Command("tune a system's weights", "commands.tune:tune_system", "systems:tune"),
    "rescore": Command(
        "add features to n-best lists, tune on them and choose again",
        "commands.rescore.writing:rescore",
        "scores:report_lines",
    ),
    "preorder": Command(
        "put text into the word order of another language", "commands.preorder:preorder", "scores:preorder"
    ),
    "train-parser": Command(
        "train a dependency parser on a treebank",
        "commands.train_parser:train_parser",
        "systems:train_parser",
    ),
    "annotate": Command("parse text with such a parser, or with a spaCy pipeline", "commands.annotate:main"),
    "analyze": Command(
        "compare how a system and the references reorder constituents",
        "commands.analyze:analyze",
        "scores:analyze",
    ),
    "detect-errors": Command(
        "train a detector of wrong words, tag translations, and score tags",
        "commands.detect_errors.work:detect_errors",
        "scores:detect_errors",
    ),
    "report": Command(
        "show a run, or compare runs, on one HTML page", "commands.report:compare", "systems:report"
    ),
    "align": Command("align the words of tokenised parallel text", "commands.align:main"),
    "evaluate": Command(
        "score translations, word alignments or parses", "commands.evaluate:score", "scores:evaluate"
    ),
    "grade": Command(
        "write a blind sheet of translations for people to grade, and read their grades",
        "commands.grade:grade",
        "scores:grade",
    ),
    "combine": Command(
        "combine the outputs of several systems into a better one",
        "commands.combine.work:combine",
        "scores:report_lines",
    ),
    "lexicon": Command(
        "find translations of words in two monolingual texts", "commands.lexicon:extract", "scores:lexicon"
    ),
    "inspect": Command(
        "show how a corpus, a glossary, a test set or n-best lists would be read",
        "commands.inspect.work:inspect",
        "files:inspect",
        argument="input",
    ),
    "import-moses": Command(
        "turn a Moses model into a system", "moses.importing:import_moses", "systems:lines"
    ),
    "export-moses": Command(
        "write a system's tables and models in Moses' formats",
        "moses.exporting:export_moses",
        "systems:lines",
    ),
}
