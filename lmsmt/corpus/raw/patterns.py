"""The regular expressions for words, symbols and protected spans.

Every repetition that may fail is bounded, so that scanning a line takes linear time.
"""

import re
from collections.abc import Iterable

import regex

from lmsmt.corpus.raw.tokens import Kind

# A letter of a script that is written without spaces. The last three are signs within its words.
UNSPACED = (
    r"[[[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]"
    r"&&[\p{L}\p{M}\p{Nl}]]\u30fc\uff70\u0f0b]"
)
_LETTER = rf"[[\p{{L}}\p{{M}}]--{UNSPACED}--\p{{Hangul}}]"
_ALNUM = rf"[{_LETTER}\d_]"
_FREE = rf"(?<!{_ALNUM})"  # No word ends here.
_OVER = rf"(?!{_ALNUM})"  # No word goes on here.

_URL_PART = rf"""(?:[^\s<>"()\[\]{{}}`\p{{Pi}}\p{{Pf}}„‚\u3000-\u303f\uff00-\uff65{UNSPACED}]
    | (?<=[/=]){UNSPACED}+ | \([^\s()]{{0,99}}\) | \{{\w{{1,99}}\}} )"""
_URL = rf"(?i:[a-z][a-z0-9+]{{1,15}}://|www\.|mailto:) {_URL_PART}+ (?<![.,;:!?'…])"
_EMAIL = rf"(?:{_ALNUM}|[.+-]){{1,64}} (?<![.]) @ (?:{_ALNUM}|-){{1,63}} (?:\.(?:{_ALNUM}|-){{1,63}})+ (?<!-)"
_STEP = rf"(?:{_ALNUM}|[.*%+~@-]){{1,99}}"
_PATH = rf"""(?: (?<![-)>%/]){_FREE} (?:~|\.\.?)? (?:/{_STEP})+ /?
    | (?:[A-Za-z]:|\\) (?:\\{_STEP})+ \\?
    | {_ALNUM}(?:{_STEP})? (?:/{_STEP}){{1,20}} \.[a-z]{_ALNUM}{{0,5}}{_OVER} ) (?<![.-])"""

_CONVERSION = r"(?:hh|ll|[hlLqjzZt](?=[a-zA-Z]))? [a-zA-Z@]"
PRINTF = rf"(?<!\d)% [-+\#0']{{0,3}} (?:\*|\d{{1,4}})? (?:\.(?:\*|\d{{1,4}}))? {_CONVERSION}"
# An argument of ICU with its format, or a placeable of Fluent.
ARGUMENT = r"""\{ \s? \w{1,64} \s?
        (?:,\s?(?:number|date|time|spellout|ordinal|duration|list) (?:\s?,[^{}]{1,99})? \s?)? \}
    | \{ \s? (?:[-$]?[A-Za-z][\w.-]{0,64} (?:\((?:[^"(){}]|"[^"]{0,99}"){0,200}\))? | "[^"]{0,99}") \s? \}"""
_PLACEHOLDER = rf"""{ARGUMENT} | %[A-Z][A-Z_]{{2,64}}% | %% | {PRINTF}
    | %(?:\d{{1,2}}\$|\(\w{{1,64}}\)) [-+\#0'.*$\d]{{0,12}} {_CONVERSION}
    | (?<!\d)%\d{{1,2}}
    | \{{\{{[^{{}}]{{1,99}}\}}\}} | \{{%[^{{}}]{{1,99}}%\}} | [$%\#]\{{[^{{}}]{{1,99}}\}}
    | \{{[\w.\[\]]{{0,64}} (?:[:!][^{{}}\s]{{1,20}})? \}}
    | \$\(\w{{1,64}}\) | {_FREE}\$[A-Za-z_][A-Za-z0-9_]* | &\#?[A-Za-z0-9]{{1,32}}; | \\[nrt]"""

_ATTRIBUTE = r"""\s{1,9}[\w:.@-]{1,64} (?:\s?=\s?(?:"[^"]{0,999}"|'[^']{0,999}'|[^\s<>"']{1,999}))?"""
TAG = rf"""</?[\p{{L}}\d][\w:.-]{{0,64}} (?:(?=[^<>]{{1,999}}?=)(?:{_ATTRIBUTE}){{1,50}})? \s?/?>
    | <!--.{{0,999}}?--> | \{{\\[^{{}}]{{1,99}}\}}"""

_FLAG = rf"""(?<![-%]){_FREE}--[A-Za-z0-9]+(?:[-_.][A-Za-z0-9]+)*{_OVER}
    | (?<![^\s\[(|,{UNSPACED}])-[A-Za-z][A-Za-z0-9]*(?:[-_][a-z0-9]+)*{_OVER}
    | (?<![-%)>]){_FREE}-[A-Za-z?]{_OVER} | (?<=(?<!\w)["'`\p{{Pi}}\p{{Pf}}„])-[a-z]+{_OVER}"""

# For a flag, \X would look back over all flags before it.
_EMOJI = r"(?:\p{Regional_Indicator}++ | (?=\p{Extended_Pictographic}|[\d\#*]\ufe0f?\u20e3)\X)+"

# A word with a digit, an underscore or a capital inside it, or with the ending of a file or a host.
_CODE = rf"(?:{_ALNUM}|\p{{No}})"
_NAME = rf"""(?: (?=_*{_LETTER}{{1,64}}(?:[\d\p{{No}}]|_{_ALNUM}|-\d|::\w) | {_LETTER}{{0,64}}\p{{Ll}}\p{{Lu}}
            | \d{{1,64}}(?:\p{{Lu}}|{_LETTER}{{1,64}}\d) | \d{{4}}-\d\d-\d\dT )
        {_CODE}+ (?: [-:+](?={_LETTER}{{0,64}}\d){_CODE}+ | \.(?=[a-z\d]){_CODE}+ | ::{_CODE}+ )* (?:\(\))?
    | (?={_ALNUM}[\w-]|{_ALNUM}\.\w\w) (?!\d+\.)
        {_ALNUM}(?:{_ALNUM}|-){{0,64}} (?:\.[a-z]{_ALNUM}{{0,15}})+{_OVER}
    | (?<![.)]){_FREE}\.[a-z]{_ALNUM}+ (?:\.[a-z]{_ALNUM}*)*
    | [A-Za-z]{{1,64}}(?:\+\+|\#|\(\)){_OVER}
    | {_FREE}[@\#]{_LETTER}{_ALNUM}+ )"""

# The years of a range such as 1382-1388 are two numbers.
_NUMBER = r"""\d{3,4}(?<=(?<![-\d])[1-9]\d\d\d?)(?=-[1-9]\d\d\d?(?![-\d]))(?=(?<=\d{4})-\d{4}|-\d{3}(?!\d))
    | (?:(?<![^\s(\[=])[-+−])? (?:\d{1,3}(?:[\ \u00a0\u202f，،'’]\d{3}(?!\d))+|\d+) (?:[-.,:/．：٫٬]\d+)*"""

SPAN_PATTERNS = {
    Kind.TAG: TAG,
    Kind.ADDRESS: rf"{_URL} | {_EMAIL} | {_PATH}",
    Kind.PLACEHOLDER: _PLACEHOLDER,
    Kind.FLAG: _FLAG,
    Kind.EMOJI: _EMOJI,
    Kind.NAME: _NAME,
    Kind.NUMBER: _NUMBER,
}
"""The pattern of each kind of protected span. Where several match, the first counts."""

# Hyphens, apostrophes, middle dots, joiners and their Hebrew kin do not end a word.
_WORD = rf"""{UNSPACED}(?:{UNSPACED}|\p{{M}})* | \p{{Hangul}}+
    | {_LETTER}+ (?:(?:[-‐'’·׳״\u00ad\u200c\u200d]|(?<=\p{{Hebrew}})"){_LETTER}+)* [\u200c\u200d]?"""
# Most tokens are plain words before a space, and no span need be tried for those.
_PLAIN_WORD = r"[A-Za-z][a-z]*+(?=[.,]?(?:\ |$))"
_NO_SPAN = rf"""[,()"、。（）「」『』・{UNSPACED}]"""  # Nor does any span start with one of these.
_SYMBOL = r"""(?P<sign>[^\s\p{Ps}\p{Pe}\p{Pi}\p{Pf}"'%<>$\\])(?P=sign)+ | \p{Regional_Indicator}{1,2} | \X"""

# The commonest tokens of English, Chinese and Japanese, in places where they can be part of nothing longer.
# `token_pattern` cuts them alike, but takes several times as long for each match as these small patterns do.
_COMMON_UNSPACED = r"\u3005\u3041-\u3096\u30a1-\u30fa\u30fc\u4e00-\u9fa5"
_COMMON_SIGNS = r"\ -~、。（）「」『』・\uff10-\uff19"  # None of these combines with the character before it.
_PAUSE = r"""[)"]? [.,;:]? [)"]? (?:\ |\Z)"""
_COMMON_TOKEN = rf"""\ ?(?: [A-Za-z][a-z]*+ (?:[-'][A-Za-z][a-z]*+)* (?={_PAUSE})
    | [{_COMMON_UNSPACED}]++ (?![^{_COMMON_SIGNS}])
    | (?:[()"（）「」『』] | [,、。・](?![,、。・])) (?![^{_COMMON_SIGNS}{_COMMON_UNSPACED}])
    | [.;:] (?![^\ )"])
    | [0-9\uff10-\uff19]++ (?=[{_COMMON_UNSPACED}] | {_PAUSE}(?!\d)) )"""
COMMON_TOKEN = re.compile(_COMMON_TOKEN, re.VERBOSE)
"""Matches a word, a symbol or a whole number that is easy to tell, with any single space before it."""
COMMON_RUN = re.compile(f"(?:{_COMMON_TOKEN}){{1,999}}", re.VERBOSE)
"""Matches several of `COMMON_TOKEN` that follow each other."""


def compiled(pattern: str) -> regex.Pattern[str]:
    """Compile a pattern in the style of this module, whose white space is only layout."""
    return regex.compile(pattern, regex.VERBOSE | regex.VERSION1)


def token_pattern(protect: bool) -> regex.Pattern[str]:
    """Matches a gap and a token. The last group that matches is named for the token's kind."""
    spans = SPAN_PATTERNS if protect else {}
    word = _WORD if protect else rf"\d+(?:[.,]\d+)* | {_WORD}"
    protected = [rf"(?!{_NO_SPAN})(?:{_named(spans.items())})"] if spans else []
    choices = [
        _named([(Kind.WORD, _PLAIN_WORD)]),
        *protected,
        _named([(Kind.WORD, word), (Kind.SYMBOL, _SYMBOL)]),
    ]
    return compiled(rf"(?P<gap>\s*+)(?:{'|'.join(choices)})")


def _named(choices: Iterable[tuple[Kind, str]]) -> str:
    return "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in choices)
