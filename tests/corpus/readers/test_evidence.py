"""A file is taken for what its own evidence shows, or refused, and the decision is told."""

import io
import json
import logging
import random
import re
import tarfile
import zipfile

import duckdb
import pytest
import xlsxwriter

from lmsmt import LmsmtError
from lmsmt.base.io.text import read_lines
from lmsmt.corpus.glossary import read_glossary
from lmsmt.corpus.languages import stemmer_for
from tests.corpus.readers.test_formats import table, tmx
from tests.helpers import write

PAIRS = [
    ("Der Zug kommt heute später.", "The train is late today."),
    ("Wir brauchen noch etwas Brot.", "We need some more bread."),
    ("Meine Schwester wohnt in der Stadt.", "My sister lives in the city."),
    ("Das Wetter ist nicht sehr schön.", "The weather is not very nice."),
    ("Kannst du mir bitte helfen?", "Could you help me, please?"),
    ("Ich habe den Schlüssel verloren.", "I have lost the key."),
]
FEW = PAIRS[:2]  # Too few for their languages to be identified, so that only names can tell.
HEADERS = """de,en DE,EN deu,eng ger,eng deu_Latn,eng_Latn de-DE,en-US de_AT,en_GB German,English
GERMAN,ENGLISH Deutsch,Englisch German~(de),English~(en)
German~(Germany),English~(United~States) German~-~Austria,English~-~UK
de_sent,en_sent sentence_de,sentence_en textDe,textEn deText,enText [de],[en] translation.de,translation.en
German~text,English~text German~version,English~version Source:~German,Target:~English lang_de,lang_en
Text~DE,Text~EN german_sentences,english_sentences German*,English* Swiss~German,American~English"""


def tsv(rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        for name, text in files.items():
            (member := tarfile.TarInfo(name)).size = len(text.encode())
            archive.addfile(member, io.BytesIO(text.encode()))
    return content.getvalue()


@pytest.mark.parametrize("header", HEADERS.split())
def test_any_spelling_and_order_of_the_columns_gives_the_same_pairs(read, header):
    draw, names = random.Random(header), [*header.replace("~", " ").split(","), "id", "note"]
    for _ in range(6):
        order = draw.sample(range(4), draw.choice([4, 4, 3]))
        order = [place for place in draw.sample(range(4), 4) if place < 2 or place in order]
        head, *rows = (
            [row[place] for place in order] for row in [names, *([*pair, 7, "checked twice"] for pair in FEW)]
        )
        assert read("c.csv", table([head, *rows])) == read("c.tsv", tsv([head, *rows])) == FEW
        assert (
            read("c.jsonl", "\n".join(json.dumps(dict(zip(head, row, strict=True))) for row in rows)) == FEW
        )


def test_rows_may_name_their_languages(read, caplog):
    rows = [["en", "de", FEW[0][1], FEW[0][0]], ["de", "en", *FEW[1]], ["en", "fr", "Yes.", "Oui."]]
    assert read("c.tsv", tsv(rows)) == FEW and "1 without both de and en (unit 3)" in caplog.text
    for names in (
        ["sourceLang", "targetLang", "sourceString", "targetString"],
        ["l1", "l2", "text1", "text2"],
    ):
        for seed in range(8):
            order = random.Random(seed).sample(range(4), 4)
            assert read("c.csv", table([[row[at] for at in order] for row in [names, *rows]])) == FEW


def test_the_text_tells_the_direction_of_nameless_columns_and_contradicts_wrong_names(read, caplog):
    backwards = [pair[::-1] for pair in PAIRS]
    assert (
        read("c.tsv", tsv(PAIRS)) == read("c.en-de.tsv", tsv(PAIRS)) == PAIRS and "Going" not in caplog.text
    )
    assert read("c.tsv", tsv(backwards)) == PAIRS and "Going by its text" in caplog.text
    assert read("c.tsv", tsv(backwards), ("de", "bzd")) == PAIRS
    assert read("c.tsv", tsv(backwards), columns=["1", "2"]) == backwards
    with pytest.raises(LmsmtError, match=r"other way round.*columns=\["):
        read("c.tsv", tsv([("source", "target"), *backwards]))


def test_a_few_chance_guesses_turn_nothing_round(read):
    rows = [(f"line {at}", f"wort{at}") for at in range(200)]
    assert read("c.tsv", tsv(rows)) == rows


def test_common_words_in_a_first_row_make_no_header(read):
    rows = [("es regnet", "llueve de noche"), ("ja", "sí")]
    assert read("c.tsv", tsv(rows), ("de", "es")) == rows


def test_one_line_tells_what_was_understood(read, caplog):
    caplog.set_level(logging.INFO, "lmsmt")
    rows = [(*pair, f"CC-BY 2.0 (France) #{at} by someone") for at, pair in enumerate(PAIRS)]
    assert read("deu.txt", tsv(rows)) == PAIRS
    (line,) = caplog.messages
    assert line.endswith(
        "deu.txt: TSV; 6 pairs; de from column 1; en from column 2; column 3 starts alike in every row, "
        'and is no text. The first: "Der Zug kommt heute später." -> "The train is late today."'
    )


def test_ids_and_empty_columns_are_never_a_side(read):
    with pytest.raises(LmsmtError, match=r"column de of .* is empty"):
        read("c.csv", table([("id", "en", "de"), *((at, en, "") for at, (_, en) in enumerate(PAIRS))]))
    with pytest.raises(LmsmtError, match="only numbers the rows"):
        read("c.tsv", tsv((at, en) for at, (_, en) in enumerate(PAIRS)))


def test_a_row_that_is_cut_once_too_often_is_skipped_under_chosen_columns(read, caplog):
    assert read("c.csv", "de,en\nJa, bitte,Yes please\n" + table(FEW), columns=["de", "en"]) == FEW
    assert "1 with more than 2 cells (line 2)" in caplog.text
    assert read("c.tsv", tsv([*FEW, ("a", "b", "note")]), columns=["1", "2"]) == [*FEW, ("a", "b")]


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_of_one_corpus(read, pack, tmp_path):
    german, english = ("".join(f"{line}\n" for line in side) for side in zip(*FEW, strict=True))
    notes = {"README.md": "a\tb", "__MACOSX/._c.tsv": "x", "./LICENSE": "y"}
    assert read("a", pack(notes | {"./corpus/c.csv": table(FEW)})) == FEW
    assert read("a", pack(notes | {"c.de-en.en": english, "c.de-en.de": german, "c.de-en.ids": "1"})) == FEW
    with pytest.raises(LmsmtError, match=r"2 lines but c\.en has 1"):
        read("a", pack({"c.de": german, "c.en": "a"}))
    with pytest.raises(LmsmtError, match=r"archive of 2 files: train\.tsv, dev\.tsv"):
        read("a", pack({"train.tsv": tsv(FEW), "dev.tsv": tsv(FEW)}))
    (tmp_path / "text").write_bytes(content := pack(notes | {"c.de": german}))
    assert read_lines(tmp_path / "text") == german.splitlines()
    draw = random.Random(0)
    for _ in range(200):
        damaged = bytearray(content[: draw.choice([len(content), draw.randrange(len(content))])] or b"x")
        damaged[draw.randrange(len(damaged))] = draw.randrange(256)
        (tmp_path / "text").write_bytes(damaged)
        try:
            assert read_lines(tmp_path / "text") == german.splitlines() or not damaged.startswith(content[:4])
        except LmsmtError as error:
            assert "text" in str(error)


def test_a_zip_bomb_is_refused(read):
    with pytest.raises(LmsmtError, match="expands to over 250"):
        read("c.zip", zipped({"c.tsv": "a\tb\n" * 10_000_000}))


def test_a_workbook_is_a_table(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "made") as book:
        book.add_worksheet()
        sheet = book.add_worksheet()
        for number, row in enumerate(
            [["My words"], ["No.", "English", "German"], [1, "house", "Haus"], [2, 7, 7]]
        ):
            sheet.write_row(number, 0, row)
    assert read("c.xlsx", (tmp_path / "made").read_bytes()) == [("Haus", "house"), ("7", "7")]
    assert read_glossary(tmp_path / "made", languages=("en", "de"))[0] == ("house", "Haus", 1.0)


def test_parquet_may_have_any_further_columns(read, tmp_path):
    query = r"SELECT '\xFF\x00'::BLOB AS sound, 'Haus' AS de, 'house' AS en, 1 AS whole_row"
    duckdb.sql(query).write_parquet(str(tmp_path / "made"))
    assert read("c.parquet", (tmp_path / "made").read_bytes()) == [("Haus", "house")]


def test_a_json_word_list_and_a_large_document(read):
    assert read("c.json", json.dumps(dict(PAIRS))) == PAIRS
    many = [(f"Satz {at}", f"sentence {at}") for at in range(10_000)]
    assert read("c.json", json.dumps({"data": [{"en": en, "de": de} for de, en in many]})) == many


def test_units_in_another_script_are_left_out_or_named(read, caplog):
    text = tmx({"en": "book", "zh-TW": "書"}, {"en": "book", "zh-Hans": "书"})
    assert read("c.tmx", text, ("en", "zh-CN")) == [("book", "书")] and "1 without both" in caplog.text
    assert len(read("c.tmx", text, ("en", "zh"))) == 2 and "several scripts" in caplog.text


def test_control_characters_and_empty_tags_part_words(read):
    text = tmx({"de": 'guten<x id="1"/>Morgen (<bx/>ja<ex/>)', "en": "well&#x1E;known\x0bthing&#11;too&#10;"})
    assert read("c.tmx", text) == [("guten Morgen (ja)", "well known thing too")]


def test_xliff_gives_its_finished_segments(read, caplog):
    text = """<xliff><file source-language="de"><body>
    <trans-unit id="a"><source>Ja. Nein.</source>
      <seg-source><mrk mtype="seg" mid="1">Ja.</mrk> <mrk mtype="seg" mid="2">Nein.</mrk></seg-source>
      <target><mrk mtype="seg" mid="2">No.</mrk> <mrk mtype="seg" mid="1">Yes.</mrk></target></trans-unit>
    <trans-unit id="b"><source>Hallo <x equiv-text="{{n}}"/></source>
      <target>Hi <ph>{{n}}</ph></target></trans-unit>
    <trans-unit id="c"><source>neu</source><target state="needs-translation">neu</target></trans-unit>
    <trans-unit id="d"><source>leer</source></trans-unit></body></file></xliff>"""
    assert read("c.xlf", text) == [("Ja.", "Yes."), ("Nein.", "No."), ("Hallo {{n}}", "Hi {{n}}")]
    assert "2 untranslated (id c, id d)" in caplog.text


def test_po_strings_and_norwegian(read):
    text = 'msgid ""\nmsgstr "Language: nb_NO\\n"\n\n'
    text += 'msgid "caf\\303\\251 " "\\x41\\a\\042\\\\101"\nmsgstr "kafé"\n'
    assert read("c.po", text, ("en", "no")) == [('café A "\\101', "kafé")]


@pytest.mark.parametrize(
    ("code", "word"),
    [
        ("pl", "domami"),
        ("cs", "domech"),
        ("et", "majades"),
        ("fa", "کتابها"),
        ("nb", "husene"),
        ("el", "σπιτιών"),
    ],
)
def test_each_of_snowballs_stemmers_is_found(code, word):
    assert len(stemmer_for(code)(word)) < len(word)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "omega.txt",
            "# Glossary in tab-separated format -*- coding: utf-8 -*-\nwindow\tLuke\ton ships\nkey\tTaste\n",
        ),
        ("header.csv", "English,German\nwindow,Luke\nkey,Taste\n"),
        ("backwards.csv", "target,source\nLuke,window\nTaste,key\n"),
        ("wide.csv", "Domain,German (Germany),Comment,English\nsea,Luke,rare,window\nIT,Taste,,key\n"),
        ("gaps.tsv", "window\tLuke\nhard disk\t\nkey ring\n%s file\tDatei\n\tleer\nkey\tTaste\n"),
        ("terms.json", '{"window": "Luke", "key": "Taste", "": "x"}'),
        (
            "terms.tbx",
            """<tbx><conceptEntry><langSec xml:lang="de"><termSec><term>Luke</term></termSec>
            <termSec><term>Loch</term><termNote type="usageStatus">deprecated</termNote></termSec></langSec>
            <langSec xml:lang="en"><termSec><term>window</term></termSec></langSec></conceptEntry>
            <conceptEntry><langSec xml:lang="en"><termSec><term>key</term></termSec></langSec>
            <langSec xml:lang="de"><termSec><term>Taste</term></termSec></langSec></conceptEntry></tbx>""",
        ),
    ],
)
def test_a_glossary_has_only_its_terms(name, text, tmp_path, caplog):
    found = read_glossary(write(tmp_path / name, text), languages=("en", "de"))
    assert found == [("window", "Luke", 1.0), ("key", "Taste", 1.0)]
    assert (
        ('placeholders (line 4: "%s file")' in caplog.text)
        == ("line 2, line 3" in caplog.text)
        == ("gaps" in name)
    )


def sgml(kind, documents):
    body = "".join(
        f'<doc docid="{name}" sysid=x>\n<p>\n'
        + "".join(f'<seg id="{at}">{text}</seg>\n' for at, text in enumerate(lines))
        + "</p>\n</doc>\n"
        for name, lines in documents
    )
    return f'<{kind} srclang="de" trglang="en">\n{body}</{kind}>'


def test_test_sets_in_markup_score_as_their_text(tmp_path, lmsmt, refused):
    references = [english for _, english in PAIRS[:3]] + ["R&D < 3 days is not enough."]
    outputs = [line.replace("is", "was") for line in references]
    others = [line.replace("The", "A") for line in outputs]

    def scores(output, *reference, options=()):
        files = [write(tmp_path / f"file{at}", *lines) for at, lines in enumerate([output, *reference])]
        return lmsmt(
            "evaluate", f"input={files[0]}", *(f"reference={each}" for each in files[1:]), *options
        ).out

    plain = scores(outputs, references)
    marked = [sgml("refset", [("a", references[:2]), ("b", references[2:])])]
    assert (
        scores(outputs, marked)
        == scores([sgml("tstset", [("b", outputs[2:]), ("a", outputs[:2])])], marked)
        == plain
    )

    def side(tag, name, lines):
        segments = "".join(
            f'<seg id="{at}">{re.sub("&", "&amp;", each).replace("<", "&lt;")}</seg>'
            for at, each in enumerate(lines)
        )
        return f'<{tag} lang="en" {name}><p>{segments}</p></{tag}>'

    sides = [("ref", 'translator="A"', references), ("ref", 'translator="B"', others)]
    sides += [("hyp", 'system="mine"', outputs), ("hyp", 'system="theirs"', others)]
    suite = f'<doc id="t" testsuite="x">{side("hyp", "", ["no"])}</doc>'
    xml = [f'<dataset><doc id="d">{"".join(side(*each) for each in sides)}</doc>{suite}</dataset>']
    assert scores(outputs, references, others) == scores(xml, xml, options=["hypothesis=mine"]) != plain
    assert "hypothesis=NAME" in refused(
        "evaluate", f"input={tmp_path / 'file0'}", f"reference={tmp_path / 'file1'}"
    )
    cut = write(tmp_path / "cut", marked[0][:100])
    assert "line 4: this <seg> has no </seg>" in refused("evaluate", f"input={cut}", f"reference={cut}")


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "a b.csv",
            "English,German,n\nhouse,Haus,1\n,leer,2",
            ["corpus", "CSV", "English, German, n", "1 with an empty"],
        ),
        (
            "list",
            "0 ||| a ||| lm= -1 ||| -1\n2 ||| b ||| lm= -2 ||| -2",
            ["nbest", "lm", "2 lists", "1 sentence without"],
        ),
        ("list.jsonl", '{"hypotheses": ["a"], "scores": [-1]}', ["nbest", 'sentence 0, "a", score -1']),
        ("terms", "# Glossary in tab-separated format\na\tb\tc", ["glossary", '"a" -> "b", score 1']),
        ("ref.sgm", sgml("refset", [("a", ["One.", "Two."])]), ["test_set", "SGML", "2 segments"]),
        ("trees", "(ROOT (S (NN a) (VB b)))", ["parses", "Penn", '"a b"']),
        ("table", "a b ||| c ||| 1 0.5 1 1 ||| 0-0", ["phrase_table", "4 scores", '"a b" -> "c"']),
        ("lm", "\\data\\\nngram 1=3\n\\1-grams:\n-9 <s>\n-1 </s>\n-1 a\n\\end\\", ["arpa", "1-grams"]),
        ("text", "One, two.\n\nThree", ["plain text", "3 lines", "1 empty line"]),
    ],
)
def test_inspect_shows_any_file(name, text, expected, tmp_path, lmsmt):
    printed = lmsmt(
        "inspect", str(write(tmp_path / name, text)), *["languages=[de,en]"] * ("csv" in name)
    ).out
    assert [each for each in expected if each not in printed] == []
