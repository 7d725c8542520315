"""From dependencies to headed constituents and arguments."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

from lmsmt.corpus.syntax.building import Phrase
from lmsmt.corpus.syntax.parse import UNLABELLED, Argument, Parse

ROOT = -1
_CATEGORIES = {
    **dict.fromkeys(["NOUN", "PROPN", "PRON", "DET", "N"], "NP"),
    **dict.fromkeys(["VERB", "AUX", "V", "MD"], "VP"),
    **dict.fromkeys(["ADP", "SCONJ", "IN", "TO", "P"], "PP"),
    **dict.fromkeys(["ADJ", "J"], "ADJP"),
    **dict.fromkeys(["ADV", "R", "AD"], "ADVP"),
    **dict.fromkeys(["NUM", "CD"], "QP"),
    **dict.fromkeys(["PRP", "PN"], "NP"),
    **dict.fromkeys(["PUNCT", "PART", "PU", "POS"], UNLABELLED),
}
_SUBJECTS = {"nsubj", "csubj", "nsubjpass", "csubjpass", "expl", "sbj"}
_PUNCTUATION = {"punct", "p"}
_NO_ARGUMENTS = {"aux", "auxpass", "case", "cc", "compound", "conj", "cop", "fixed", "mark", "prt", "vc"}


@dataclass(frozen=True)
class Word:
    """A line of a dependency file."""

    form: str
    tag: str
    coarse_tag: str  # The universal one, if there is one.
    head: int  # From 0, or ROOT.
    full_relation: str  # In lower case.
    lemma: str = field(default="", compare=False)

    @property
    def relation(self) -> str:
        """The dependency relation without its subtype."""
        return self.full_relation.split(":")[0]

    @property
    def category(self) -> str:
        """The label of a phrase that this word heads."""
        return _CATEGORIES.get(self.coarse_tag) or _CATEGORIES.get(self.coarse_tag[:1], UNLABELLED)


def to_parse(words: Sequence[Word], roles: Sequence[tuple[str, int, int]] | None, origin: str) -> Parse:
    """The headed constituents and the arguments of a sentence with these dependencies.

    `roles` are triples of a role, an argument's head and its predicate. None derives them from `words`.
    """
    heads = projective([word.head for word in words])
    dependents: dict[int, list[int]] = {at: [] for at in range(ROOT, len(words))}
    for at, head in enumerate(heads):
        dependents[head].append(at)
    # List the words with heads before their dependents, and build each word's phrase in the reverse order.
    order = list(dependents[ROOT])
    for at in order:
        order += dependents[at]
    phrases: dict[int, Phrase] = {}
    for at in reversed(order):
        phrases[at] = _phrase(words, at, [phrases[each] for each in dependents[at]])
    tops = [phrases[at] for at in dependents[ROOT]]
    root = tops[0] if len(tops) == 1 else Phrase.over(UNLABELLED, tops, tops[0].head)

    # An argument spans the phrase of its head, up to any dependent that holds the predicate.
    arguments = []
    for role, head, predicate in _likely_roles(words) if roles is None else roles:
        start, end = phrases[head].start, phrases[head].end
        if start <= predicate < end:  # As for a noun that its relative clause is about.
            inner = next(
                phrases[at] for at in dependents[head] if phrases[at].start <= predicate < phrases[at].end
            )
            start, end = (start, inner.start) if head < predicate else (inner.end, end)
        arguments.append(Argument(role, start, end, head, predicate))
    lemmas = tuple((word.form, word.lemma) for word in words if word.lemma)
    return Parse(tuple(word.form for word in words), root.nodes(), tuple(arguments), origin, lemmas=lemmas)


def regroup(
    words: Sequence[Word], starts: Sequence[int], tokens: Sequence[str], lengths: Sequence[int]
) -> list[Word]:
    """The dependencies of other `tokens` of the same text, given where words start and how long tokens are.

    A token stands for the highest word that it overlaps. The parts of a word hang from its last.
    """

    def ancestors(word: int) -> Iterator[int]:
        while word != ROOT:
            yield word
            word = words[word].head

    depth = [len(list(ancestors(word))) for word in range(len(words))]
    # For each token, the words whose characters it overlaps.
    overlapped = [
        range(max(bisect_right(starts, low) - 1, 0), max(bisect_right(starts, high - 1), 1))
        for low, high in pairwise([0, *accumulate(lengths)])
    ]
    last_token = {word: token for token, own in enumerate(overlapped) for word in own}
    regrouped = []
    for token, own in enumerate(overlapped):
        word = min(own, key=depth.__getitem__)
        # Its head is the nearest word, from its own upwards, that ends in another token.
        head = next((last_token[each] for each in ancestors(word) if last_token[each] != token), ROOT)
        relation = words[word].full_relation if last_token[word] == token else "compound"
        regrouped.append(replace(words[word], form=tokens[token], head=head, full_relation=relation))
    return regrouped


def _phrase(words: Sequence[Word], head: int, dependents: Sequence[Phrase]) -> Phrase:
    """The constituent of the word `head`, over the phrases of its `dependents`.

    As in the Penn treebank, a noun first takes what precedes it, and any other word what follows it.
    """
    word, phrase = words[head], Phrase.word(words[head].tag, head)
    left, right = (
        [each for each in dependents if each.head < head],
        [each for each in dependents if each.head > head],
    )
    label = word.category
    if any(words[each.head].relation in _SUBJECTS for each in dependents):
        label = "S"
    elif any(
        words[each.head].relation == "case" and words[each.head].category == "PP" for each in dependents
    ):
        label = "PP"
    closing = len(right)
    while closing and words[right[closing - 1].head].relation in _PUNCTUATION:
        closing -= 1
    if word.category == "NP" and left and right:
        phrase, left = Phrase.over("NP", [*left, phrase], head), []
    elif closing and (left or closing < len(right)):
        phrase, right = Phrase.over(word.category, [phrase, *right[:closing]], head), right[closing:]
    return Phrase.over(label, [*left, phrase, *right], head) if dependents else phrase


def require_tree(heads: Sequence[int]) -> None:
    """Raise a ValueError for a cycle."""
    _lines(heads)


def projective(heads: list[int]) -> list[int]:
    """Lift arcs, the shortest first, until none cross (Nivre and Nilsson 2005)."""
    while True:
        lines = _lines(heads)
        crossing = [
            (abs(at - head), at)
            for at, head in enumerate(heads)
            if any(head not in lines[between] for between in range(min(at, head) + 1, max(at, head)))
        ]
        if not crossing:
            return heads
        _, at = min(crossing)
        heads[at] = heads[heads[at]]


def _lines(heads: Sequence[int]) -> list[set[int]]:
    """For each word, the set of itself and its ancestors. A cycle raises a ValueError."""
    lines = []
    for at in range(len(heads)):
        line = {at}
        while at != ROOT:
            if (at := heads[at]) in line:
                raise ValueError("the heads of this sentence form a cycle. Parse it again.")
            line.add(at)
        lines.append(line)
    return lines


def _likely_roles(words: Sequence[Word]) -> Iterator[tuple[str, int, int]]:
    """Approximate semantic roles: the dependents of each verb, with their relations as roles."""
    for at, word in enumerate(words):
        is_content = word.relation not in _NO_ARGUMENTS and word.relation not in _PUNCTUATION
        if is_content and word.head != ROOT and words[word.head].category == "VP":
            yield word.relation, at, word.head
