"""Awkward files. A message's advice is followed as it is written, and must lead to the right answer."""

import io
import json
import re
import shlex
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ebhcc
from ebhcc.tools.cli.messages import as_flag
from ebhcc.tools.commands import main

RNG, IDS = np.random.default_rng(1), [f"S{k}" for k in range(1, 17)]
SHEET = pd.DataFrame({"group": np.repeat(["ctrl", "case"], 8)}, pd.Index(IDS, name="sample"))
GENES = pd.DataFrame(RNG.normal(8, 1, (16, 6)).round(2), SHEET.index).add_prefix("g")
GENES.iloc[8:, :2] += 4
PVALUES = stats.ttest_ind(GENES[:8], GENES[8:]).pvalue
WITH_SHEET = "outcomes genes.csv --samples sheet.csv --by group"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the report or None, and all that was said."""
    monkeypatch.chdir(tmp_path)
    GENES.T.rename_axis("gene").to_csv("genes.csv")
    SHEET.to_csv("sheet.csv")

    def call(line):
        main([*shlex.split(line), "--format", "json"])
        out, err = capsys.readouterr()
        report = json.loads(out) if out else None
        return report, " ".join([err, *(report["notes"] if report else ())])

    return call


def advice(message, flag=r"--[\w-]+"):
    """The first such option in the message, with its value if it has one."""
    switch = r"(?<=transpose)|(?<=all-rows)|(?<=header)|(?<=signed)"
    return re.search(rf"{flag}(?:{switch}| '[^']*'| \w(?:[\w.,-]*\w)?)", message)[0]


def follow(run, line, flag=r"--[\w-]+"):
    report, said = run(line)
    assert report is None
    return run(f"{line} {advice(said, flag)}")[0]


def column(report, name="pvalue"):
    return [row[name] for row in report["hypotheses"]]


def assert_right(report):
    assert column(report) == pytest.approx(PVALUES)


def insert(name, place, *new):
    lines = Path(name).read_text().splitlines()
    Path(name).write_text("\n".join([*lines[:place], *new, *lines[place:]]) + "\n")


@pytest.mark.parametrize("sep", ",\t;")
@pytest.mark.parametrize("title", [[], ["Study 7"]])
def test_a_separator_in_every_line_comes_before_spaces(run, sep, title):
    SHEET.replace({"ctrl": "Day 7", "case": "Day 14"}).to_csv("sheet.csv", sep=sep)
    insert("sheet.csv", 0, *title)
    assert_right(run(WITH_SHEET)[0])
    SHEET.assign(group=np.repeat(["KO 1", "KO 2", "WT 1", "WT 2"], 4)).to_csv("sheet.csv", sep=sep)
    report, said = run(WITH_SHEET)
    assert report is None and "'KO 1', 'KO 2', 'WT 1', 'WT 2'" in said
    chosen = run(f"{WITH_SHEET} {advice(said, '--levels')}")[0]
    assert column(chosen) == pytest.approx(stats.ttest_ind(GENES[:4], GENES[4:8]).pvalue)


@pytest.mark.parametrize(
    "text", ["genes z\nA,B 1.5\nC,D 2.5\nE,F 3.5", "sp|A 1.5\nsp|B 2.5\nsp|C 3.5", "A;B,1.5\nC;D,2.5\nE;F,3.5"]
)
def test_separators_within_labels(text):
    assert ebhcc.read_table(io.StringIO(text)).to_numpy().tolist() == [[1.5], [2.5], [3.5]]


@pytest.mark.parametrize("sep", ",\t;")
def test_a_sheet_of_words_in_python(sep):
    days = SHEET.replace({"ctrl": "Day 7"})
    assert ebhcc.read_table(io.StringIO(days.to_csv(sep=sep))).group.to_dict() == days.group.to_dict()


def test_advice_about_the_sheet_reaches_the_sheet(run):
    SHEET.assign(age=20 + np.arange(16) % 5, bmi=RNG.normal(25, 2, 16)).to_csv("sheet.csv")
    expected = run(line := f"{WITH_SHEET} --adjust age")[0]
    insert("sheet.csv", 1, "#types,categorical,numeric,numeric")
    assert run(line)[0] == expected
    Path("sheet.csv").write_text(Path("sheet.csv").read_text().replace("#types,categorical,numeric,", "id,arm,years,"))
    assert follow(run, line, "--samples-drop-lines") == follow(run, line) == expected


def test_a_sample_that_is_listed_twice(run):
    lanes = pd.concat([SHEET, SHEET]).assign(fastq=[f"f{k}.fq" for k in range(32)])
    lanes.to_csv("sheet.csv")
    assert_right(run(WITH_SHEET)[0])
    lanes.assign(group=[*lanes.group[:-1], "ctrl"]).to_csv("sheet.csv")
    report, said = run(WITH_SHEET)
    assert report is None and "'S16' more than once" in said


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    "in_sheet, in_table",
    [
        ("S{}", "aligned/S{}.sorted.bam"),
        ("S{}", "LFQ intensity s{}"),
        ("{}-a", "X{}.a"),
        ("runs/S{}.fq.gz", "S{}"),
        ("Zoë {}", unicodedata.normalize("NFD", "Zoë {}")),
    ],
)
def test_samples_are_matched_by_their_words(run, in_sheet, in_table, turned):
    SHEET.rename(lambda name: in_sheet.format(name[1:]))[::-1].to_csv("sheet.csv")
    table = GENES.rename(lambda name: in_table.format(name[1:]))
    (table if turned else table.T).to_csv("genes.csv")
    report, said = run(WITH_SHEET)
    assert_right(report)
    assert ("matched by their words" in said) != in_sheet.startswith("Zo")


def test_a_name_that_fits_two_columns_is_refused(run):
    GENES.T.add_suffix(".bam").assign(**{"S1.old.bam": 1.5}).to_csv("genes.csv")
    report, said = run(WITH_SHEET)
    assert report is None and "'S1.bam', 'S1.old.bam'" in said


def test_a_table_among_lines_about_it(run):
    def line(name, cells):
        return ",".join([name, *np.resize(cells, 16)])

    above = ["!title,A study", "", line("!name", [f"n{k}" for k in range(16)]), line("!status", "Public")]
    insert("genes.csv", 0, *above, line("!taxon", "9606"), line("!state", ["a", "b"]), "!begin")
    insert("genes.csv", 99, "!end")
    assert_right(follow(run, WITH_SHEET))
    SHEET.assign(title=[f"n{k}" for k in range(16)]).to_csv("sheet.csv")
    assert_right(follow(run, WITH_SHEET, "--drop-lines"))


def test_lines_that_describe_the_columns(run):
    answers = RNG.integers(0, 3, 16)
    SHEET.assign(Q1=np.array(["no", "so so", "yes"])[answers], done=100, time=GENES.g5).to_csv("survey.csv")
    line = "groups survey.csv --outcome Q1 --by group --family rank --scale 'no,so so,yes' --method by --seed 0"
    expected = run(line)[0]
    insert("survey.csv", 1, 'Sample,Arm,"Is it', 'easy?",Progress,Time', "{a},{b},{c},{d},{e}")
    assert expected and follow(run, line) == expected
    with pytest.raises(ValueError, match=r"drop_lines=\[2, 3, 4\]"):
        ebhcc.read_table("survey.csv")
    assert ebhcc.read_table("survey.csv", drop_lines=[2, 3, 4]).time.tolist() == GENES.g5.tolist()


@pytest.mark.parametrize("groups", [("ctrl", "case"), (0, 1)])
@pytest.mark.parametrize("traits", [["group"], ["batch", "group"], ["group", "batch"]])
@pytest.mark.parametrize("header", [True, False])
def test_samples_in_columns_below_their_traits(run, groups, traits, header):
    sheet = SHEET.assign(group=np.repeat(groups, 8), batch=list("uv") * 8)[traits]
    masses = GENES.set_axis([f"{100 + k}.25" for k in range(6)], axis=1)
    sheet.join(masses).astype(str).T.to_csv("turned.csv", index_label="Sample", header=header)
    report = follow(run, "outcomes turned.csv --by group", "--transpose")
    assert_right(report)
    assert column(report, "label") == masses.columns.tolist()
    assert np.allclose(ebhcc.read_table("turned.csv", transpose=True).iloc[:, -6:], masses)


@pytest.mark.parametrize("mark", ["<LOD", "n.d.", "< 0,01"])
@pytest.mark.parametrize("row", [0, 5])
def test_a_mark_for_a_missing_value(run, mark, row):
    table = SHEET.join(GENES).astype(object)
    table.iloc[row, -1] = mark
    table.to_csv("marked.csv")
    report = follow(run, "outcomes marked.csv --by group --nan-policy omit")
    assert column(report)[:5] == pytest.approx(PVALUES[:5]) and column(report)[5] is None
    assert ebhcc.read_table("marked.csv", missing=mark).g5.isna().tolist() == [k == row for k in range(16)]


def test_a_code_for_a_missing_value():
    table = ebhcc.read_table(io.StringIO("id,arm,x\na,?!,-999\nb,u,-999.0\nc,u,2.5"), missing=[-999, "?!"])
    assert table.isna().to_numpy().tolist() == [[True, True], [False, True], [False, False]]


@pytest.mark.parametrize("last", ["Total,6,x", "\nSee the notes,,", "end"])
def test_a_row_that_was_left_out_comes_back(run, last):
    Path("e.csv").write_text(f"name,e,tag\na,1,x\nb,2,x\nc,3,x\n{last}\n")
    report, said = run(line := "ebh e.csv --nan-policy omit")
    assert len(column(report, "label")) == 3 and len(column(run(f"{line} {advice(said)}")[0], "label")) == 4


def test_a_column_that_was_left_out_comes_back(run):
    scores = RNG.integers(1, 9, (16, 4))
    names = ["patient_satisfaction", "rep_max", "key", "sample_id"]
    SHEET.join(pd.DataFrame(scores, SHEET.index, names)).to_csv("scores.csv")
    report, said = run("outcomes scores.csv --by group")
    assert column(report, "label") == names[:3] and "'sample_id'" in said and "--outcomes" in said
    report = run("outcomes scores.csv --by group --outcomes key,SAMPLE_ID")[0]
    assert column(report) == pytest.approx(stats.ttest_ind(scores[:8, 2:], scores[8:, 2:]).pvalue)


@pytest.mark.parametrize("files", ["wide.csv", "genes.csv --samples sheet.csv"])
def test_subjects_that_repeat(run, files):
    SHEET.assign(patient=101 + np.arange(16) % 8).to_csv("sheet.csv")
    pd.read_csv("sheet.csv", index_col=0).join(GENES).to_csv("wide.csv")
    paired = stats.ttest_rel(GENES[:8], GENES[8:]).pvalue
    option = advice(run(f"outcomes {files} --by group")[1], "--subject")
    for line, truth in (f"outcomes {files}", paired), ("groups wide.csv --outcome g0", paired[:1]):
        assert column(run(f"{line} --by group {option}")[0]) == pytest.approx(truth)


def test_codes_that_got_a_slope(run):
    SHEET.assign(patient=101 + np.arange(16) % 8).join(GENES).to_csv("wide.csv")
    said = run(line := "outcomes wide.csv --by group --adjust patient")[1]
    report = run(f"{line} {advice(said, '--factor')}")[0]
    assert column(report) == pytest.approx(stats.ttest_rel(GENES[:8], GENES[8:]).pvalue)


def test_only_the_significant_rows(run):
    pvalues = pd.Series(np.linspace(0.0001, 0.04, 30), name="p")
    for given, noted in (pvalues, True), (pvalues * 20, False):
        given.to_csv("p.csv")
        for said in run("bh p.csv")[1], " ".join(ebhcc.bh(given).notes):
            assert ("only the significant rows" in said) == noted


def test_a_name_alone_refuses_nothing(run):
    pd.DataFrame({"gene": list("abc"), "pvalue": [900, 0.5, 2]}).to_csv("e.csv", index=False)
    report, said = run("ebh e.csv")
    assert report["selected"] == ["a"] and "seems to hold p-values" in said


@pytest.mark.parametrize("groups", [["a", "b"], ["it's $HOME", "x, y"], ['5" disk', "-1"]])
def test_a_list_in_advice_survives_the_shell(run, groups):
    SHEET.assign(group=np.repeat(groups, 8)).to_csv("sheet.csv")
    assert_right(run(f"{WITH_SHEET} {as_flag('levels', groups)}")[0])


def test_groups_that_differ_in_unicode_form(run):
    composed, decomposed = (unicodedata.normalize(form, "témoin") for form in ("NFC", "NFD"))
    SHEET.assign(group=[composed, decomposed] * 4 + ["case"] * 8).to_csv("sheet.csv")
    for options in "", f"--control {decomposed}", f"--levels {composed},case":
        assert_right(run(f"{WITH_SHEET} {options}")[0])


def test_numbered_samples_of_which_the_sheet_lacks_the_first(run):
    numbers = pd.Index(range(301, 317), name="tube")
    GENES.set_axis(numbers).reset_index().iloc[:, ::-1].to_csv("genes.csv", index=False)
    SHEET.set_axis(numbers)[3:].to_csv("sheet.csv")
    assert column(run(WITH_SHEET)[0]) == pytest.approx(stats.ttest_ind(GENES[3:8], GENES[8:]).pvalue[::-1])


@pytest.mark.parametrize("form", ["ending", "corner", "comment", "column", "array"])
def test_correlations_that_are_named_as_squared(run, form):
    def save(r):
        matrix = pd.DataFrame([[1, r], [r, 1]], list("ab"), list("ab"))
        texts = {
            "ending": matrix.to_csv(),
            "corner": matrix.to_csv(index_label="R2"),
            "comment": "# r^2 in a panel\n" + matrix.to_csv(),
            "column": f"SNP_A,SNP_B,R2\na,b,{r}\n",
        }
        if form == "array":
            np.savez(name, r2=matrix)
        else:
            Path(name).write_text(texts[form])

    name = {"ending": "ld.vcor2", "array": "ld.npz"}.get(form, "ld.csv")
    Path("z.csv").write_text("id,z\na,3.5\nb,0.5\n")
    save(0.4)
    line = f"ztest z.csv --cov {name}"
    assert follow(run, line, r"--cov-\w+")["selected"] == ["a"]
    with pytest.raises(ValueError, match=r"squared correlations.*signed=True"):
        ebhcc.read_cov(name)
    assert np.array_equal(ebhcc.read_cov(name, signed=True), [[1, 0.4], [0.4, 1]])
    save(-0.4)
    report, said = run(line)
    assert report["selected"] == ["a"] and "may hold squared" in said
