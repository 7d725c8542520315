"""How well dependencies are parsed."""

from collections.abc import Sequence

from lmsmt.base.errors import require
from lmsmt.corpus.syntax.dependencies import Word

TITLES = {"uas": "UAS", "las": "LAS", "tags": "tags", "universal_tags": "universal tags"}


def attachment_scores(
    found: Sequence[Sequence[Word]], gold: Sequence[Sequence[Word]], punctuation: bool = True
) -> dict[str, float]:
    """UAS, LAS and the accuracy of both kinds of tag, as percentages of the words.

    As in the CoNLL 2018 task, the subtypes of relations do not count.
    """
    require(
        len(found) == len(gold),
        f"There are {len(found)} parses but {len(gold)} gold ones. Give one for each.",
    )
    counts, words = dict.fromkeys(TITLES, 0), 0
    for number, (ours, theirs) in enumerate(zip(found, gold, strict=True), 1):
        require(
            not ours or [each.form.casefold() for each in ours] == [each.form.casefold() for each in theirs],
            f"Sentence {number} has other words than its gold parse. Parse the very words, with lmsmt "
            "annotate treebank=.",
        )
        counted = [at for at, each in enumerate(theirs) if punctuation or each.relation != "punct"]
        words += len(counted)
        for one, other in ((ours[at], theirs[at]) for at in counted if ours):
            counts["uas"] += one.head == other.head
            counts["las"] += (one.head, one.relation) == (other.head, other.relation)
            counts["tags"] += one.tag == other.tag
            counts["universal_tags"] += one.coarse_tag == other.coarse_tag
    return {name: 100 * count / max(words, 1) for name, count in counts.items()}
