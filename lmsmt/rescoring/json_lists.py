"""N-best lists in JSON: ours, Sockeye's, CTranslate2's, vLLM's and those of servers with OpenAI's interface.

A record is one entry, or a whole list. A fault is told by a ValueError.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from lmsmt.base.io.findings import Findings
from lmsmt.base.io.text import normalize, split_tokens
from lmsmt.rescoring.formats import Parsed, parse_number
from lmsmt.search.forest.translation import Translation

_IDS = "sentence_id", "sent_id", "id", "sentence", "seg_id", "segment_id", "source_id", "src_id", "request_id"
_WEAK_IDS = "index", "idx"  # Beside one of the others, or inside a list, these are ranks.
_TEXTS = (
    "text",
    "translation",
    "hypothesis",
    "hyp",
    "output",
    "translation_text",
    "generated_text",
    "content",
    "tgt",
    "tokens",
)
_LISTS = "hypotheses", "translations", "candidates", "nbest", "outputs", "choices", "n_best", "sequences"
_TOTALS = "score", "total", "logprob", "log_prob", "cumulative_logprob", "pred_score"
_LISTS_OF_TOTALS = "scores", "logprobs", "log_probs", "sequences_scores"
_NO_FEATURES = {*_IDS, *_WEAK_IDS, *_TOTALS, "rank"}
_NUMBER = re.compile("[0-9]{1,9}")
_LAST_NUMBER = re.compile(r"(?<![0-9])[0-9]{1,9}$")


def looks_like_lists(head: str) -> bool:
    """Whether a file that starts with `head` is JSON with lists of entries, or with a scored entry."""
    fields = set(re.findall(r'"(\w+)"\s*:(?!\s*\{)', head[:5000]))
    lists = set(re.findall(r'"(\w+)"\s*:\s*\[', head[:5000]))
    is_entry = len(fields & set(_TEXTS)) == 1 and fields & set(_TOTALS) and not fields & {"source", "src"}
    return head.lstrip().startswith(("{", "[")) and bool(lists & set(_LISTS) or is_entry)


def records_of_document(document: Any) -> Sequence[Any]:
    """The records of one JSON value: its items, if they are lists or have ids, or else itself."""
    if isinstance(document, dict) and _first(document, (*_LISTS, *_TEXTS)) is None:
        if document and all(map(_NUMBER.fullmatch, document)):
            return [{"id": key, _LISTS[0]: each} for key, each in document.items()]
        if len(lists := [each for each in document.values() if isinstance(each, list)]) == 1:
            document = lists[0]
    if not isinstance(document, list):
        return [document]
    are_records = (
        isinstance(each, list) or (isinstance(each, dict) and _first(each, (*_IDS, *_LISTS)) is not None)
        for each in document
    )
    return document if any(are_records) else [document]


class JsonRecords:
    """The parser of records. Lists without a number as their id are counted from 0."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._lists = findings, 0
        self._named: dict[str, int] = {}  # The numbers of the ids that are none, in the order of the file.
        self._told: set[str] = set()
        self._has_null = self._has_number = False  # Among the scores.
        self.id_field = ""

    def __call__(self, record: Any) -> Parsed:
        match record:
            case {"response": {"body": {**body}}}:  # The answer to one request of a batch, in any order.
                number = _LAST_NUMBER.search(str(record.get("custom_id")))
                record = body | {"request_id": number and number[0]}
            case {"response": _, "custom_id": name}:
                raise ValueError(f"the request {name} has no answer. Send it again, or remove the line.")
        record = record if isinstance(record, dict) else {_LISTS[0]: record}
        sentence, field = self._number_of(record), _first(record, _LISTS)
        if field is None:
            yield self._named_number(record) if sentence is None else sentence, self._entry(record)
            return
        self._lists += 1
        for entry in self._entries(record, record[field]):
            yield self._lists - 1 if sentence is None else sentence, self._entry(entry)

    def _number_of(self, record: dict[str, Any]) -> int | None:
        for name in (*_IDS, *_WEAK_IDS):
            if _NUMBER.fullmatch(str(record.get(name))):
                self.id_field = self._tell("ids", name)
                return int(record[name])
        return None

    def _named_number(self, record: dict[str, Any]) -> int | None:
        if (name := _first(record, _IDS)) is None:
            return None
        if not isinstance(record[name], str) or self.id_field:
            raise ValueError('the entry needs an "id": the number of its sentence, from 0.')
        self._tell("sentences in the order of their names", name)
        return self._named.setdefault(record[name], len(self._named))

    def _entries(self, record: dict[str, Any], entries: Any) -> Iterator[dict[str, Any]]:
        """Each of a list's `entries` as an object, with the score that the list may hold beside it."""
        name = _first(record, _LISTS_OF_TOTALS)
        totals = record[name] if name else None
        if not isinstance(entries, list) or (
            name and not (isinstance(totals, list) and len(totals) == len(entries))
        ):
            raise ValueError(
                f'the entries must be a list, and any "{name or "scores"}" a list that is as long.'
            )
        for row, entry in enumerate(entries):
            own = entry if isinstance(entry, dict) else {"text": entry}
            if name and totals and _first(own, _TOTALS) is None:
                self._tell("scores", name)
                total = totals[row]
                if isinstance(total, list) and total:  # Sockeye's further numbers are those of its factors.
                    total = total[0] if name == "scores" else _sum(total)
                own = own | {_TOTALS[0]: total}
            yield own

    def _entry(self, record: dict[str, Any]) -> Translation:
        message = record.get("message")
        record = record | {"content": message.get("content") or ""} if isinstance(message, dict) else record
        text, named = record.get(_first(record, _TEXTS) or ""), record.get("features", {})
        if isinstance(text, list) and all(isinstance(each, str) for each in text):
            text = " ".join(text)
        if not isinstance(text, str) or re.search("[\0\ud800-\udfff]", text):
            raise ValueError(f"the entry has no valid text. Give it as one of: {', '.join(_TEXTS)}.")
        if not isinstance(named, dict):
            raise ValueError('"features" must map names to numbers.')
        numbers = {
            name: each
            for name, each in record.items()
            if type(each) in (int, float) and name not in _NO_FEATURES
        }
        features = {
            re.sub(r"[\s|]", "_", name): [
                parse_number(str(each), name) for each in (values if isinstance(values, list) else [values])
            ]
            for name, values in (numbers | named).items()
        }
        return Translation(tuple(split_tokens(normalize(text))), self._total(record), features, [])

    def _total(self, record: dict[str, Any]) -> float:
        """The entry's score, or the sum of its tokens' log probabilities, or 0."""
        name = _first(record, _TOTALS)
        self._has_null |= not name and not record.keys().isdisjoint(_TOTALS)
        self._has_number |= bool(name)
        if self._has_null and self._has_number:
            raise ValueError("some entries have a score, and others null. Give all of them a finite number.")
        if name:
            return parse_number(str(record[self._tell("scores", name)]), "the score")
        match record.get("logprobs"):
            case {"content": [*tokens]}:
                values = [each.get("logprob") if isinstance(each, dict) else each for each in tokens]
            case {"token_logprobs": [*tokens]} | [*tokens] if not any(
                isinstance(each, dict) for each in tokens
            ):
                values = tokens
            case _:
                return 0.0
        self._tell("scores", "logprobs")
        return _sum(values)

    def _tell(self, what: str, field: str) -> str:
        """Note, once, which `field` gives `what`."""
        if what not in self._told:
            self._told.add(what)
            self._findings.decisions.append(f"{what} from '{field}'")
        return field


def _first(record: dict[str, Any], names: Sequence[str]) -> str | None:
    """The first of `names` that has a value."""
    return next((name for name in names if record.get(name) is not None), None)


def _sum(values: Sequence[Any]) -> float:
    return sum(parse_number(str(each), "a token's score") for each in values if each is not None)
