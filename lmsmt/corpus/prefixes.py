"""Finding the files that a path stands for: `PREFIX.LANGUAGE` with further references, or a single file."""

import re
from pathlib import Path

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.text import STANDARD_STREAM, find_file
from lmsmt.corpus.languages import base_language
from lmsmt.corpus.readers.request import uncompressed_name
from lmsmt.corpus.syntax.files import find_parses


def single_file(prefix: str | Path, source: str, target: str) -> Path | None:
    """The file that holds both languages, if `prefix` names one and there is no file for each language."""
    if find_file(f"{prefix}.{source}") and reference_files(prefix, target):
        return None
    path = Path(prefix) if str(prefix) == STANDARD_STREAM else find_file(prefix)
    if path is None or path.is_dir():
        return None
    name = uncompressed_name(path)
    is_one_side = name.suffix[1:] in (source, target) and all(
        find_file(name.with_suffix(f".{language}")) for language in (source, target)
    )
    return None if is_one_side else path


def language_file(prefix: str | Path, language: str) -> Path:
    """The file `PREFIX.language`, compressed or not, or a refusal if there is none."""
    if path := find_file(f"{prefix}.{language}"):
        return path
    remedy = "Give the path without its language suffix, and check the two language codes."
    for suffix, other in _files_beside(prefix).items():
        if "." not in suffix and base_language(suffix) == base_language(language):
            remedy = f"There is {other}: give that language's code as {suffix}, or rename the file."
    raise LmsmtError(f"{prefix}.{language} does not exist, compressed or not. {remedy}")


def reference_files(prefix: str | Path, language: str) -> list[Path]:
    """The files that exist of `PREFIX.language`, `PREFIX.language.0`, `PREFIX.language.1` and so on."""
    numbered = [
        (int(match[1]), path)
        for suffix, path in _files_beside(prefix).items()
        if (match := re.fullmatch(rf"{re.escape(language)}\.([0-9]+)", suffix))
    ]
    return [*filter(None, [find_file(f"{prefix}.{language}")]), *(path for _, path in sorted(numbered))]


def misnamed_references(prefix: str | Path, language: str) -> list[Path]:
    """Files that look like further references, such as `PREFIX.en2` or `PREFIX.ref1`, and are not read."""
    code, reference = re.escape(language), r"ref(erence)?[._-]?(\d*|[A-Z])"
    pattern = rf"{code}[_-]?\d+|{code}\.{reference}|{reference}(\.{code})?"
    return [path for suffix, path in _files_beside(prefix).items() if re.fullmatch(pattern, suffix)]


def annotation_prefix(prefix: str | Path, source: str, target: str) -> Path:
    """The prefix of a corpus' annotation files.

    Those of `corpus.tsv` are named as `corpus.docid` or as `corpus.tsv.docid` is.
    """
    if (path := single_file(prefix, source, target)) is None:
        return Path(prefix)
    names = path, uncompressed_name(path)
    annotated = (name for name in names if find_parses(name, source) or find_file(f"{name}.docid"))
    return next(annotated, names[1].with_suffix(""))


def _files_beside(prefix: str | Path) -> dict[str, Path]:
    """The files `PREFIX.*` by what follows the dot, less any suffix of compression."""
    start = Path(f"{prefix}.x")
    stem = start.name.removesuffix("x")
    try:
        names = sorted(
            {uncompressed_name(path) for path in start.parent.iterdir() if path.name.startswith(stem)}
        )
    except OSError:  # Opening the text itself tells what is wrong with the folder.
        return {}
    return {name.name[len(stem) :]: path for name in names if (path := find_file(name))}
