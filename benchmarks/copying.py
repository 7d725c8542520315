"""How often a translation keeps the numbers, placeholders, flags and URLs of its source, and pairs its marks.

The patterns are this file's own, so that the tokeniser does not judge itself.
"""

import argparse
import re
import unicodedata
from collections import Counter
from pathlib import Path

from lmsmt.experiment.report.runs import Run

NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)*")
PROTECTED = re.compile(
    r"%(?:\d+\$)?[-+#0']*[\d*]*(?:\.[\d*]+)?(?:hh|ll|[hljztL])?[diouxXeEfgGcspm]"
    r"|(?<![\w%-])--?(?:[A-Z]|[a-z][a-z0-9]*(?:-[a-z0-9]+)*)(?![\w-])"
    r"|https?://[^\s<>\"']*[\w/]"
)


BRACKETS = re.compile(r"\(\)|\[\]|\{\}|「」|『』|【】|〈〉|《》|〔〕")


def marks_of(line: str) -> str:
    return re.sub(r'[^()\[\]{}「」『』【】〈〉《》〔〕"“”„«»]', "", unicodedata.normalize("NFKC", line))


def is_balanced(marks: str) -> bool:
    """Whether the brackets nest, and the double quotation marks are of an even number."""
    rest, count = re.subn('["“”„«»]', "", marks)
    while BRACKETS.search(rest):
        rest = BRACKETS.sub("", rest)
    return not rest and count % 2 == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path, help="directories of lmsmt run")
    for directory in parser.parse_args().runs:
        numbers, lines, paired = Counter[bool](), Counter[bool](), Counter[bool]()
        for each in Run.read("", directory).sentences:
            texts = each.source, each.references[0], each.text
            source, reference, found = (set(NUMBER.findall(unicodedata.normalize("NFKC", t))) for t in texts)
            numbers.update(number in found for number in source & reference)
            if wanted := Counter(PROTECTED.findall(each.source)):
                lines[wanted == Counter(PROTECTED.findall(each.text))] += 1
            own, theirs = marks_of(each.text), marks_of(each.source)
            if (own or theirs) and is_balanced(theirs):
                paired[is_balanced(own)] += 1
        print(
            f"{directory}: {numbers[True]} of {numbers.total()} numbers that source and reference share; "
            f"{lines[True]} of {lines.total()} lines with placeholders, flags or URLs; "
            f"{paired[False]} of {paired.total()} lines with brackets or quotes are unbalanced"
        )


if __name__ == "__main__":
    main()
