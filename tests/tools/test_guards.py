"""Tables as people have them, through the command line and through Python."""

import gzip
import io
import json
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zstandard
from scipy import stats

import ebhcc
from ebhcc.tools.cli.commands import app
from ebhcc.tools.commands import main
from ebhcc.tools.files import sources

Y = np.random.default_rng(0).normal(50, 2, 24).round(1)
MEANS, RATES = {"outcome": "y", "by": "g"}, {"outcome": "y", "by": "g", "family": "binomial"}
COUNTS = RATES | {"trials": "n"}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the report or None, and the messages."""
    monkeypatch.chdir(tmp_path)

    def call(line, table):
        Path("t.csv").write_text(table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False))
        status, (out, err) = main([*shlex.split(line), "t.csv", "--format", "json"]), capsys.readouterr()
        assert status == 0 or (status, out, err.count("\n")) == (2, "", 1)
        return json.loads(out) if out else None, err

    return call


@pytest.fixture(params=["command line", "Python"])
def groups(request, run):
    """Gives the estimates by label, or None after a refusal; and the notes or the error."""

    def call(table, **options):
        if request.param == "Python":
            try:
                result = ebhcc.compare_groups(pd.DataFrame(table), method="by", **options)
            except ValueError as error:
                return None, str(error)
            return result.to_frame().estimate.to_dict(), " ".join(result.notes)
        flags = (f"--{k} '{','.join(v) if isinstance(v, list) else v}'" for k, v in options.items())
        report, err = run(f"groups --method by {' '.join(flags)}", table)
        if report is None:
            return None, err
        return {row["label"]: row["estimate"] for row in report["hypotheses"]}, " ".join(report["notes"])

    return call


def three(*names):
    return {"g": np.repeat(names, 8), "y": Y}


def gap(later, earlier):
    return pytest.approx(Y.reshape(3, 8)[later].mean() - Y.reshape(3, 8)[earlier].mean())


def test_labels_stay_text(groups):
    found, said = groups(three("1.1", "1.10", "1.2"), **MEANS)
    assert found == {"1.10 - 1.1": gap(1, 0), "1.2 - 1.1": gap(2, 0), "1.2 - 1.10": gap(2, 1)}
    assert "equal as numbers" in said and "the mean of 'y'" in said


def test_labels_that_become_one_number_are_announced():
    with pytest.warns(UserWarning, match="'1.1', '1.10' were read as numbers"):
        ebhcc.read_table(io.StringIO(pd.DataFrame(three("1.1", "1.10", "1.2")).to_csv(index=False)))


@pytest.mark.parametrize(
    ("names", "alike"),
    [(("Low fat", "low-fat", "x"), True), (("St. Ann", "St Ann", "x"), True), (("A+", "A-", "A"), False)],
)
def test_labels_that_are_alike(groups, names, alike):
    found, said = groups(three(*names), **MEANS)
    in_lmtest = ebhcc.lmtest(pd.DataFrame(three(*names))[["g"]], Y, method="by").notes
    assert len(found) == 3 and ("differ only by" in said) == ("differ only by" in " ".join(in_lmtest)) == alike


def test_a_group_called_na(run):
    table, line = three("EU", "NA", "APAC"), "groups --outcome y --by g --method by"
    report, err = run(line, table)
    assert report is None and "line 10, 'NA'" in err and "--levels" in err
    assert "'NA'" in run(f"{line} --nan-policy omit", table)[1]
    for flags in "--levels EU,NA,APAC", "--levels EU --levels NA --levels APAC":
        assert run(f"{line} {flags}", table)[0]["hypotheses"][0]["estimate"] == gap(1, 0)
    with pytest.raises(ValueError, match="keep_default_na"):
        ebhcc.compare_groups(pd.read_csv("t.csv"), **MEANS)


def test_levels_set_the_order(groups):
    table = three(*(doses := ["5 mg", "10 mg", "20 mg"]))
    assert "order '10 mg', '20 mg', '5 mg'" in groups(table, **MEANS, alternative="greater")[1]
    found = groups(table, **MEANS, levels=doses)[0]
    assert list(found.items()) == [
        ("10 mg - 5 mg", gap(1, 0)),
        ("20 mg - 5 mg", gap(2, 0)),
        ("20 mg - 10 mg", gap(2, 1)),
    ]
    assert list(groups(table, **MEANS, levels=doses, control="10 mg")[0]) == ["5 mg - 10 mg", "20 mg - 10 mg"]
    for levels, words in (doses * 2, "more than once"), ([*doses, "x"], "no level"):
        found, said = groups(table, **MEANS, levels=levels)
        assert found is None and words in said


@pytest.mark.parametrize(
    ("wins", "losses", "options"),
    [
        (["bought"], ["left"], {"success": "bought"}),
        (["bought"], ["left", "waiting"], {"success": "bought"}),
        (["Yes", "yes", "Y"], ["No", "N"], {}),
        (["No", "N"], ["Yes", "y"], {"success": "no"}),
        (["Yes"], ["No"], {}),
        ([0], [1], {"success": 0}),
        ([1], [2], {"success": 1}),
        ([False], [True], {"success": False}),
    ],
)
def test_the_success(groups, wins, losses, options):
    y = np.concatenate([np.resize(words, n) for words, n in zip([wins, losses] * 2, [2, 8, 5, 5], strict=True)])
    assert groups({"g": np.repeat(["A", "B"], 10), "y": y}, **RATES, **options)[0] == {"B - A": pytest.approx(0.3)}


def test_a_success_in_doubt(groups):
    table = {"g": list("AABB"), "y": ["won", "Won", "lost", "lost"]}
    for options, words in (
        (RATES | {"success": "won"}, "also has 'Won'"),
        (RATES | {"success": "tied"}, "no level"),
        (MEANS | {"success": "won"}, "binomial"),
    ):
        found, said = groups(table, **options)
        assert found is None and words in said


@pytest.mark.parametrize("name", [command.callback.__name__ for command in app.registered_commands])
def test_a_repeated_option_is_refused(name, capsys):
    flag = "--seed" if name == "study" else "--alpha"
    assert main([name, flag, "1", f"{flag}=2"]) == 2 and f"{flag} is given 2 times" in capsys.readouterr().err


def counts(*rows):
    return pd.DataFrame(rows, columns=["g", "y", "n"])


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("name", ["All", "Grand total", "Gesamt"])
def test_a_total_is_no_arm(groups, place, name):
    rows = [("A", 600, 8000), ("B", 680, 8000), ("C", 640, 8000)]
    rows.insert(place, (name, 1920, 24000))
    found, said = groups(counts(*rows), **COUNTS)
    if name == "Gesamt":
        assert found is None and "'Gesamt' are the sums" in said and "levels" in said
        assert len(groups(counts(*rows), **COUNTS, levels=["A", "B", "C", name])[0]) == 6
        assert len(groups(counts(*rows), **COUNTS, control=name)[0]) == 3
    else:
        assert found == pytest.approx({"B - A": 0.01, "C - A": 0.005, "C - B": -0.005})


def test_subtotals(groups):
    a, b = [("A", 90, 1500), ("A", 110, 1500)], [("B", 120, 1500), ("B", 140, 1500)]
    found, said = groups(counts(*a, ("A", 200, 3000), ("B", 260, 3000), *b), **COUNTS)
    assert found is None and "sums of the group's other rows" in said
    found, said = groups(counts(*a, ("A", 200, 3000), ("B", 260, 3000), *b), **COUNTS, levels=["B", "A"])
    assert list(found) == ["A - B"] and "What to do: delete such rows" in said
    table = counts(*a, ("A Total", 200, 3000), *b, ("B Total", 260, 3000), ("All", 460, 6000))
    assert groups(table, **COUNTS)[0] == {"B - A": pytest.approx(0.02)}


def test_rows_of_means(groups):
    def table(*names):
        return {"g": [*three("a", "b", "c")["g"], *names], "y": [*Y, Y.mean().round(2), Y.std(ddof=1).round(2)]}

    found, said = groups(table("Mean", "SD"), **MEANS)
    assert found == groups(three("a", "b", "c"), **MEANS)[0] and "'SD' is the standard deviation" in said
    found, said = groups(table("Mittel", "Streuung"), **MEANS)
    assert found is None and "'Mittel' is the mean" in said
    regression = ebhcc.lmtest({"g": table("Mean", "SD")["g"]}, table("Mean", "SD")["y"])
    assert regression.fdr_bound is None and "'Mean' is the mean" in regression.assumption
    inside = np.column_stack([Y.reshape(3, 8), Y.reshape(3, 8).mean(axis=1).round(2)]).ravel()
    found, said = groups({"g": np.repeat(list("abc"), 9), "y": inside}, **MEANS)
    assert found is None and "mean of the group's other rows" in said


def test_a_total_among_cases():
    table = np.insert(cases := Y.reshape(8, 3), 2, cases.sum(axis=0), axis=0)
    for call in lambda: ebhcc.graph_test(table), lambda: ebhcc.lmtest(table[:, :2], table[:, 2]):
        with pytest.raises(ValueError, match="Row 2 of X is the sum"):
            call()


@pytest.mark.parametrize(("mean", "spread"), [("Mean", "StdDev"), ("mean_rt", "sd_rt"), ("avg_grade", "sem")])
def test_means_beside_spreads_are_tested(groups, mean, spread):
    found = groups({"g": list("ab") * 6, mean: Y[:12], spread: Y[12:]}, outcome=mean, by="g")[0]
    assert found == {"b - a": pytest.approx(Y[1:12:2].mean() - Y[:12:2].mean())}


@pytest.mark.parametrize("scale", [1, 10])
def test_a_wide_table(groups, scale):
    found, said = groups({"g": (scale * np.r_[Y[:11], Y[0]]).round(1), "y": scale * Y[12:]}, **MEANS)
    assert found is None and "melt" in said


def test_percentages_and_codes_are_noted(groups):
    table = counts(("A", 7, 900), ("B", 9, 900))
    assert "percentages" in groups(table.rename(columns={"y": "won_pct"}), **COUNTS | {"outcome": "won_pct"})[1]
    assert "percentages" not in groups(table, **COUNTS)[1]
    for name, is_code in ("shop_id", True), ("age", False):
        said = groups(three("a", "b", "c") | {name: np.tile([31, 35, 47, 52], 6)}, **MEANS, adjust=name)[1]
        assert f"one slope for {name!r}" in said and ("look like labels" in said) == is_code


@pytest.mark.parametrize("sep", ",;\t| ")
def test_a_file_of_words(run, sep):
    table = pd.DataFrame({"g": list("AAAABBBB"), "y": ["no", "yes", "no", "no", "yes", "yes", "yes", "no"]})
    text, line = table.to_csv(sep=sep, index=False), "groups --outcome y --family binomial --method by --by"
    for given in text, text.replace("\nB", "\n\nB", 1):
        assert run(f"{line} g", given)[0]["hypotheses"][0]["estimate"] == 0.5
    assert "no column 'arm'" in run(f"{line} arm", text)[1]


def test_bounds_on_pvalues(run):
    cells, truth = ["<.0001", "0.02", ">0.99", "0.3"], stats.false_discovery_control([1e-4, 0.02, 1, 0.3])
    report, err = run("bh", {"term": list("abcd"), "p.value": cells})
    assert [row["adjusted_pvalue"] for row in report["hypotheses"]] == pytest.approx(truth) and "as 0.0001" in err
    for given in cells, pd.Series(cells), pd.DataFrame({"p": cells}), np.array(cells):
        result = ebhcc.bh(given)
        assert result.adjusted_pvalues == pytest.approx(truth) and "as 0.0001" in result.notes[-1]
    assert run("ebh", {"term": list("abcd"), "e": cells})[0] is None


def test_the_uncorrected_column_is_used(run):
    pairs = {"Contrast": "time", "A": list("uuv"), "B": list("vww"), "T": [2.1, 0.4, 1.3]}
    report, _ = run("bh", pairs | {"p-corr": [0.12, 0.7, 0.3], "p-unc": [0.04, 0.7, 0.2]})
    assert {row["label"]: row["pvalue"] for row in report["hypotheses"]} == {"u:v": 0.04, "u:w": 0.7, "v:w": 0.2}
    assert "adjusted already" in ebhcc.bh(pd.Series([0.01, 0.7], name="p-corr")).notes[-1]


def test_untested_rows_are_noted(run):
    report, _ = run("bh", {"id": list("abcde"), "status": ["OK"] * 2 + ["NOTEST"] * 3, "p": [0.01, 0.2, 1, 1, 1]})
    assert "3 p-values are exactly 1" in report["notes"][-1]


def test_a_matrix_of_pairs(run):
    p = pd.DataFrame([[1, 0.002, 0.03], [0.002, 1, 0.5], [0.03, 0.5, 1]], list("xyz"), list("xyz"))
    assert ebhcc.bh(p).rejected.sum() == 2 and "~np.tri(3, dtype=bool)" in ebhcc.bh(p).notes[-1]
    once = ebhcc.bh(p.where(~np.tri(3, dtype=bool)), nan_policy="omit")
    assert list(once.selected) == [("x", "y"), ("x", "z")] and "symmetric" not in " ".join(once.notes)
    assert "Several columns hold numbers" in run("bh", p.to_csv())[1]


def zipped(content):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", content)
    return saved.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress, zipped])
@pytest.mark.parametrize("unit", [b"lorem ipsum\n", b"x", b"\0", b"\n", b"ab cd "])
def test_nonsense_is_refused_from_its_first_block(monkeypatch, pack, unit):
    monkeypatch.setattr(sources, "BLOCK", 10_000)
    blocks, append = [], sources._append
    monkeypatch.setattr(sources, "_append", lambda content, *rest: (blocks.append(1), append(content, *rest)))
    with pytest.raises(ValueError, match=r"No numbers|first line|neither text|nothing in it"):
        ebhcc.read_table(io.BytesIO(pack(unit * 500_000)))
    assert len(blocks) < 6


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("size", range(1000, 1004))
def test_a_table_passes_wherever_its_first_block_ends(monkeypatch, encoding, size):
    monkeypatch.setattr(sources, "BLOCK", size)
    text = "gene,z\n" + "".join(f"äöü{k},{k}.5\n" for k in range(300))
    assert ebhcc.read_table(io.BytesIO(gzip.compress(text.encode(encoding)))).z.sum() == 300 * 150


def test_zstandard_may_start_with_a_frame_to_skip():
    content = b"\x50\x2a\x4d\x18\x04\0\0\0size" + zstandard.compress(b"g,z\na,1.5\nb,2\n")
    assert ebhcc.read_table(io.BytesIO(content)).z.to_dict() == {"a": 1.5, "b": 2}


def test_the_help_warns_that_a_formula_is_code(capsys):
    assert main(["model", "--help"]) == 0 and "run as Python code" in capsys.readouterr().out
