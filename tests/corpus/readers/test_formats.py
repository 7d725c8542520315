"""Corpora in one file. Other programs write them, and they must come back however they were saved."""

import csv
import gzip
import io
import json
import random
import re
from xml.sax.saxutils import escape

import duckdb
import polib
import pytest

from lmsmt import LmsmtError
from lmsmt.base.io.text import normalize
from lmsmt.corpus.readers.formats import read_pairs
from lmsmt.corpus.readers.request import Request
from tests.helpers import write

PAIRS = [("Grüße, Welt", "Hello, world"), ('"%s" fehlt; leider', 'no "%s"; sorry'), ("007", "null")]
WORDS = ["größe", "猫", '"', '""', ",", ";", "|", "\\", "\\n", "<b>", "&amp;", "#", "{", "1.50", "'", "word"]


def table(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


def tmx(*units, head=""):
    variants = (
        "".join(f'<tuv xml:lang="{code}"><seg>{text}</seg></tuv>' for code, text in unit.items())
        for unit in units
    )
    units = "".join(f"<tu>{each}</tu>" for each in variants)
    return f"{head}<tmx><header srclang='de'/><body>{units}</body></tmx>"


def po(pairs):
    catalogue = polib.POFile()
    catalogue.extend(polib.POEntry(msgid=source, msgstr=target) for source, target in pairs)
    return str(catalogue)


def records(pairs):
    return [{"id": at, "translation": {"en": en, "de": de}} for at, (de, en) in enumerate(pairs)]


WRITERS = {
    "plain.tsv": lambda pairs: "".join(f"{source}\t{target}\n" for source, target in pairs),
    "quoted.tsv": lambda pairs: table(pairs, delimiter="\t"),
    "all.tsv": lambda pairs: table(pairs, delimiter="\t", quoting=csv.QUOTE_ALL),
    "comma.csv": table,
    "semicolon.csv": lambda pairs: table(pairs, delimiter=";"),
    "sheet.csv": lambda pairs: table(
        [["My corpus", "", ""], [], ["No.", "English", "Deutsch"], ["", "", ""]]
        + [[at, en, de] for at, (de, en) in enumerate(pairs)],
        delimiter=";",
    ),
    "c.bitext": lambda pairs: "".join(f"{source} ||| {target}\n" for source, target in pairs),
    "c.jsonl": lambda pairs: "\n\n".join(map(json.dumps, records(pairs))),
    "lists.jsonl": lambda pairs: "\n".join(map(json.dumps, pairs)),
    "c.json": lambda pairs: json.dumps(records(pairs), indent=1, ensure_ascii=False),
    "c.tmx": lambda pairs: tmx(*({"EN-us": escape(en), "de_DE": escape(de)} for de, en in pairs)),
    "c.po": po,
    "columns.json": lambda pairs: json.dumps({"en": [en for _, en in pairs], "de": [de for de, _ in pairs]}),
    "frame.json": lambda pairs: json.dumps(
        {"en": dict(enumerate(en for _, en in pairs)), "de": dict(enumerate(de for de, _ in pairs))}
    ),
    "split.json": lambda pairs: json.dumps({"columns": ["de", "en"], "index": [7], "data": pairs}),
    "ids.json": lambda pairs: json.dumps({f"s{at}": each for at, each in enumerate(records(pairs))}),
    "wrapped.json": lambda pairs: json.dumps({"name": "mine", "split": {"data": records(pairs)}}),
    "talks.jsonl": lambda pairs: "\n".join(
        json.dumps(
            {"title_en": "A", "title_de": "B"}
            | {"turns": [{"en_sentence": en, "de_sentence": de} for de, en in pairs[at : at + 2]]}
        )
        for at in range(0, len(pairs), 2)
    ),
    "languages.json": lambda pairs: json.dumps(
        {"src_lang": "en", "tgt_lang": "de", "data": [{"src": en, "tgt": de} for de, en in pairs]}
    ),
    "notes.txt": lambda pairs: (
        "#separator:tab\n#html:true\n#deck column:1\n#tags column:4\n"
        + table(
            [
                ["My deck", f"<b>{escape(de)}</b>", f"{escape(en)}<br>[sound:a.mp3]", "easy"]
                for de, en in pairs
            ],
            delimiter="\t",
        )
    ),
    "one.xlf": lambda pairs: (
        '<xliff version="1.2"><file source-language="en-US" target-language="de"><body>'
        + "".join(
            f"<trans-unit><source>{escape(en)}</source><target><g>{escape(de)}</g></target>"
            "<alt-trans><source>a</source><target>b</target></alt-trans></trans-unit>"
            for de, en in pairs
        )
        + "</body></file></xliff>"
    ),
    "two.xliff": lambda pairs: (
        '<xliff xmlns="urn:oasis:names:tc:xliff:document:2.0" srcLang="de" trgLang="en">'
        + "<file><unit>"
        + "".join(
            f"<segment><source>{escape(de)}</source><target>{escape(en)}</target></segment>"
            for de, en in pairs
        )
        + "</unit></file></xliff>"
    ),
    "c.tbx": lambda pairs: (
        "<martif><text><body>"
        + "".join(
            f'<termEntry><langSet xml:lang="en"><tig><term>{escape(en)}</term></tig></langSet>'
            f'<langSet xml:lang="de"><ntig><termGrp><term>{escape(de)}</term></termGrp></ntig>'
            "</langSet></termEntry>"
            for de, en in pairs
        )
        + "</body></text></martif>"
    ),
    "wmt.xml": lambda pairs: (
        "<dataset>"
        + "".join(
            f'<doc id="{at}"><src lang="de"><p><seg id="1">{escape(de)}</seg></p></src>'
            f'<ref lang="en" translator="A"><p><seg id="1">{escape(en)}</seg></p></ref></doc>'
            for at, (de, en) in enumerate(pairs)
        )
        + "</dataset>"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_any_pairs_come_back_under_any_name_and_encoding(read, name):
    draw = random.Random(0)
    for _ in range(5):
        sides = [" ".join(draw.sample(["x", *draw.choices(WORDS, k=3)], 4)) for _ in range(60)]
        pairs = [*PAIRS, *zip(sides[::2], sides[1::2], strict=True)]
        text = WRITERS[name](pairs).replace("\r\n", "\n")
        assert read(name, text) == read("nameless", text.encode("utf-8-sig")) == pairs
        assert read(f"{name}.gz", gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))) == pairs
    assert read(name, WRITERS[name](PAIRS).encode("latin-1"), encoding="latin-1") == PAIRS
    assert read(name, WRITERS[name](PAIRS[:1])) == PAIRS[:1]


def test_parquet_is_read_flat_or_nested(read, tmp_path):
    lines = write(tmp_path / "records", *map(json.dumps, records(PAIRS)))
    for columns in ("*", "now() AS made, translation.en AS tgt, encode(translation.de) AS src"):
        duckdb.sql(f"SELECT {columns} FROM read_json('{lines}')").write_parquet(str(tmp_path / "made"))
        content = (tmp_path / "made").read_bytes()
        assert read("c[1].parquet", content) == read("nameless", gzip.compress(content)) == PAIRS
    with pytest.raises(LmsmtError, match=r"c\.parquet is truncated"):
        read("c.parquet", content[:-20])


@pytest.mark.parametrize(
    "rows",
    [
        [('"Halt', "Stop"), ("hier", 'here"'), ("ja", "yes")],
        [('"Halt', "Stop"), ('hier"', "here"), ("ja", "yes")],
        [('"Komm her."', '"Come here."'), ("gut", "good")],
        [('"a" oder "b"', '""'), ("a ||| b", "a ||| b")],
    ],
)
def test_stray_quotes_in_tsv_are_text(read, rows):
    assert read("c.tsv", WRITERS["plain.tsv"](rows)) == rows


def test_the_real_messages_are_read_exactly(data):
    path = data / "messages/en-de.tsv.gz"
    lines = gzip.decompress(path.read_bytes()).decode().removesuffix("\n").split("\n")
    expected = [tuple(map(normalize, line.split("\t"))) for line in lines]
    assert list(map(tuple, read_pairs(Request(path, ("en", "de"))))) == expected


@pytest.mark.parametrize(
    "header",
    ["en,de", "eng_Latn,deu_Latn", "EN-GB,de-AT", "English (US),German", "Englisch,Deutsch", "target,source",
     "tgt_text,src_text", "text_en,text_de", "Source (en),Target (de)",
     "translation,text", "targetText,sourceText"],
)  # fmt: skip
def test_columns_are_found_by_language_or_by_side(read, header):
    assert read("c.csv", f"{header}\nhouse,Haus\n{header}\n") == [("Haus", "house")]


def test_columns_without_names(read, caplog):
    assert (
        read("c.tsv", "7\tHaus\t8\thouse\t0-0\n") == read("de-en.tsv", "Haus\thouse") == [("Haus", "house")]
    )
    assert read("c.csv", "key,left,right\n1,Haus,house\n") == [("Haus", "house")] and not caplog.text
    assert read("news.en-de.tsv", "house\tHaus\n") == [("Haus", "house")] and "columns=[1,2]" in caplog.text
    assert read("c.tsv", 'a\t"b\nc"\n"d\te"\tf\n') == [("a", "b c"), ("d e", "f")]


@pytest.mark.parametrize(
    ("name", "content", "columns"),
    [
        ("c.tsv", "Haus\tmaison\thouse\n", ["1", "3"]),
        ("c.csv", "Notes\nalt,Neu,x\nhouse,Haus,y\nhouse,Haus,y,z\n", ["neu", "alt"]),
        ("c.csv", "de,en-GB,en-US\nHaus,home,house\n", ["de", "en-US"]),
        ("c.csv", "fr,it\nHaus,house\n", ["1", "2"]),
        ("c.jsonl", '{"a": {"b": "Haus", "c": "house"}, "d": "x"}', ["b", "a.c"]),
        ("c.tmx", tmx({"de": "Haus", "en-GB": "home", "en-US": "house"}), ["de", "en-US"]),
        ("c.po", 'msgid ""\nmsgstr "Language: fr"\nmsgid "house"\nmsgstr "Haus"', ["msgstr", "msgid"]),
    ],
)
def test_unclear_columns_are_asked_for(read, name, content, columns):
    with pytest.raises(LmsmtError, match=r"data\.columns=\["):
        read(name, content, option="data.columns")
    assert set(read(name, content, columns=columns)) == {("Haus", "house")}


def test_two_variants_of_one_language_are_told_apart(read):
    for name, content in (("c.csv", "pt_PT,pt-BR\na,b\n"), ("c.tmx", tmx({"pt-PT": "a", "pt-BR": "b"}))):
        assert read(name, content, ("pt-BR", "pt")) == [("b", "a")]


def test_tmx_loses_its_formatting_and_keeps_its_placeholders(read, caplog):
    marked = "<bpt>&lt;b></bpt>Ha<hi>us</hi><ept>&lt;/b></ept><ph>&lt;br/></ph>für <ph>%s</ph><ph/>."
    head = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE tmx SYSTEM "tmx14.dtd">'
    text = tmx({"en": "x" * 1_000_001, "de": marked}, {"de": "allein"}, head=head)
    for encoding in ("latin-1", "utf-8", "utf-16"):
        assert read("c.tmx", text.encode(encoding), ()) == [("Haus für %s.", "x" * 1_000_001)]
    assert "1 without both de and en (unit 2)" in caplog.text


def test_tmx_expands_no_entity(read, tmp_path):
    other = write(tmp_path / "other", '<!ENTITY e "text">')
    for doctype in ('[<!ENTITY e "text">]', f'[<!ENTITY e SYSTEM "{other}">]', f'SYSTEM "{other}"'):
        with pytest.raises(LmsmtError, match="entit"):
            read("c.tmx", tmx({"de": "&e;", "en": "b"}, head=f"<!DOCTYPE tmx {doctype}>"))


def test_po_gives_its_finished_messages_in_either_direction(read, caplog):
    text = r"""msgid ""
msgstr ""
"Language: pl_PL\n"
"Content-Type: text/plain; charset=ISO-8859-2\n"
"Plural-Forms: nplurals=3; plural=n==1 ? 0 : n%10>=2 && n%10<=4 ? 1 : 2;\n"

msgctxt "menu"
msgid ""
"one\n"
"line"
msgstr "żółw"

msgid "%d file"
msgid_plural "%d files"
msgstr[0] "%d plik"
msgstr[1] "%d pliki"
msgstr[2] "%d plików"

#, fuzzy
msgid "guess"
msgstr "może"

msgid "open"
msgstr ""

#~ msgid "old"
#~ msgstr "stary"
"""
    pairs = [("one line", "żółw"), ("%d file", "%d plik"), ("%d files", "%d plików")]
    assert read("c.po", text.encode("iso-8859-2"), ("en", "pol")) == pairs
    assert read("c.po", text, ("pl", "en")) == [pair[::-1] for pair in pairs]
    assert re.search(r"1 fuzzy \(line \d+\); 1 untranslated .*; 1 obsolete", caplog.text)


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("c.csv", 'a,b\n"c,d\ne,f\n', "line 2: a cell starts with a quote"),
        ("c.csv", "a,b\nc,d\ne, f,g\n", "line 3: this row has 3 cells"),
        ("c.csv", "de,en\n", "no sentence pairs"),
        ("c.tsv", b"a\tb\n\xe9\tc\n", "line 2: .*encoding="),
        ("c.tsv", "\n", "no text"),
        ("c.txt", "Ja, gut\nNein, danke\n", "not TSV"),
        ("c.bitext", "a ||| b\nc\n", "line 2: "),
        ("c.jsonl", '{"de": "a", "en": "b"}\n{"de": "a"\n{}', "line 2: .*not JSON"),
        ("c.jsonl", r'{"de": "\ud83d", "en": "b"}', "record 1: .*half of a character"),
        ("c.jsonl", "[" * 100_000, "line 1: .*not JSON"),
        ("c.tmx", "<tmx>\n<tu>", "line 2: .*XML"),
        ("c.tmx", tmx({"fr": "a", "en": "b"}), "Its languages are fr, en"),
        ("c.po", 'msgid "a"\nmsgstr "cut of', "line 2: "),
        ("c.xlsx", b"PK\x03\x04", "truncated"),
    ],
    ids=range(14),
)
def test_a_bad_file_is_refused_by_name(read, name, content, complaint):
    with pytest.raises(LmsmtError, match=f"{re.escape(name)}.*{complaint}"):
        read(name, content)
