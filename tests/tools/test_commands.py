"""The command line against the library, and on bad input."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ebhcc
from ebhcc.tools.commands import main

RNG, LABELS = np.random.default_rng(0), ["007", "$a^$", "=1+1", "-b", "@c", "+d"]
Z = pd.Series([4.5, 2.75, -2.5, 0.25, 1.5, -0.5], LABELS, name="z")
COV = pd.DataFrame((-0.6) ** np.abs(np.subtract.outer(range(6), range(6))), LABELS, LABELS)
X = pd.DataFrame(RNG.normal(size=(60, 6)) @ np.linalg.cholesky(COV).T, columns=LABELS)
Y = 2 * X["007"] - X["-b"] + RNG.normal(size=60)
CALIB = pd.DataFrame({"score": RNG.normal(size=200), "w": RNG.uniform(0.5, 2, 200)})
TEST = pd.DataFrame({"score": Z, "w": RNG.uniform(0.5, 2, 6)})
WEIGHTS = {"calib_weights": CALIB.w, "test_weights": TEST.w}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tables = {"e": np.exp(Z + 2).rename("e"), "z": Z, "cov": COV.iloc[::-1, ::-1], "calib": CALIB, "test": TEST}
    for name, table in (tables | {"xy": X.assign(Y=Y), "p": (Z.abs() / 5).rename("p-value")}).items():
        table.to_csv(f"{name}.csv")
    np.save("cov.npy", COV)
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize(
    "line, call",
    [
        ("ebh e.csv --method closed", lambda: ebhcc.ebh(np.exp(Z + 2), method="closed")),
        ("ztest z.csv --cov cov.csv", lambda: ebhcc.ztest(Z, COV)),
        ("ztest z.csv --cov cov.npy --alternative less", lambda: ebhcc.ztest(Z, COV, alternative="less")),
        (
            "ttest z.csv --cov cov.csv --df 30 --alpha 0.1 --method cc",
            lambda: ebhcc.ttest(Z, 30, COV, alpha=0.1, method="cc"),
        ),
        ("lm xy.csv --response y --no-intercept", lambda: ebhcc.lmtest(X, Y, intercept=False)),
        (
            "knockoffs xy.csv --response y --design fixed-x --seed 3",
            lambda: ebhcc.knockoff_select(X, Y, design="fixed-x", rng=3),
        ),
        (
            "knockoffs xy.csv --response y --method crt --cov cov.csv",
            lambda: ebhcc.knockoff_select(X, Y, cov=COV, method="crt"),
        ),
        ("conformal calib.csv test.csv --weight W", lambda: ebhcc.conformal_select(CALIB.score, Z, **WEIGHTS)),
    ],
)
def test_a_command_gives_the_librarys_answer(run, line, call):
    result, (status, out, err) = call(), run(f"{line} --format csv --plot p.svg")
    table, frame = pd.read_csv(io.StringIO(out), index_col=0, dtype={"label": str}), result.to_frame()
    assert status == 0 and "FDR at most" in err and Path("p.svg").stat().st_size > 1000
    assert table.index.tolist() == ["007", "$a^$", "'=1+1", "'-b", "'@c", "'+d"]
    assert (
        np.array_equal(table.rejected, frame.rejected)
        and frame.rejected.any()
        and np.allclose(table.evalue, frame.evalue)
    )
    report = json.loads(run(f"{line} --format json")[1])
    assert report["selected"] == result.selected.tolist() and report["fdr_bound"] == result.fdr_bound
    assert run(line)[1].startswith(repr(result))


def test_an_output_file_takes_its_format_from_its_ending(run):
    assert run("ebh e.csv --output out.csv")[:2] == (0, "")
    assert Path("out.csv").read_text() == run("ebh e.csv --format csv")[1]


def test_the_demo_takes_the_shared_options(run):
    assert json.loads(run("demo --alpha 0.1 --method by --format json")[1])["alpha"] == 0.1


def test_a_covariance_is_matched_in_any_letter_case(run):
    COV.iloc[::-1].rename(index=str.upper, columns=str.title).to_csv("upper.csv")
    assert run("ztest z.csv --cov upper.csv") == run("ztest z.csv --cov cov.csv")


def test_no_feature_is_left_out_in_silence(run):
    X.assign(Y=Y, ID=range(60), notes="fine").to_csv("more.csv", index=False)
    status, out, err = run("lm more.csv --response Y")
    assert (status, out) == run("lm xy.csv --response Y")[:2] and "left out of the model: 'ID', 'notes'" in err
    X.assign(Y=Y, extra=[f"{k} kg" for k in range(60)]).iloc[:, ::-1].to_csv("text.csv", index=False)
    assert "text in column 'extra'" in run("lm text.csv --response Y")[2]
    assert run("lm text.csv --response Y --ignore extra")[0] == 0


def test_missing_values(run):
    Path("gap.csv").write_text("id,e\na,99.5\nb,\nc,0.5\n")
    assert (
        "line 3, the value of 'b' in column 'e' is missing. Fill it in, or pass --nan-policy" in run("ebh gap.csv")[2]
    )
    rows = json.loads(run("ebh gap.csv --nan-policy omit --format json")[1])["hypotheses"]
    assert [(row["rejected"], row["evalue"]) for row in rows] == [(True, 99.5), (False, None), (False, 0.5)]


@pytest.mark.parametrize(
    "line, words",
    [
        ("ebh absent.csv", "absent.csv: No such file"),
        ("ebh .", "directory"),
        ("ebh z.csv --column z", "e['=1+1'] is -2.5"),
        ("ebh p.csv", "seems to hold p-values"),
        ("ebh xy.csv", "Choose one with --column"),
        ("ebh e.csv --column f", "no column 'f'"),
        ("ebh e.csv --alpha 5", "write 5% as 0.05"),
        ("ebh e.csv --alpha five", "--alpha"),
        ("ebh e.csv --method magic", "Choose one of 'ebh'"),
        ("ebh e.csv --colum e", "No such option"),
        ("ebh e.csv --encoding klingon", "Try --encoding"),
        ("ebh e.csv --plot nowhere/p.png", "folder that exists"),
        ("ebh e.csv --plot p.doc", ".png"),
        ("ebh kept.txt", "already an input"),
        ("ztest z.csv", "--cov"),
        ("ztest - --cov -", "Only one"),
        ("ztest z.csv --cov xy.csv", "must be square"),
        ("ttest z.csv --cov cov.csv --df 0", "df is 0"),
        ("lm xy.csv --response w", "no column 'w'"),
        ("conformal calib.csv z.csv --weight w", "z.csv: There is no column 'w'"),
    ],
)
def test_bad_input_gives_one_line_and_harms_no_file(run, line, words):
    Path("kept.txt").write_text("1.5\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(f"{line} --output kept.txt")
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_a_failed_plot_leaves_the_output_as_it_was(run, monkeypatch):
    def fail(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    Path("kept.txt").write_text("old")
    assert run("ebh e.csv --output kept.txt --plot p.png")[0] == 2
    assert Path("kept.txt").read_text() == "old" and not list(Path().glob(".*"))


def test_the_program_reads_standard_input():
    command = [Path(sys.executable).with_name("ebhcc"), "ebh", "-", "--format", "csv"]
    done = subprocess.run(command, input="Name;E\nä;99,5\nb;0,5\n".encode("utf-16"), capture_output=True, check=True)
    rows = [line.split(",")[:4] for line in done.stdout.decode().splitlines()[1:]]
    assert rows == [["ä", "True", "99.5", "99.5"], ["b", "False", "0.5", "0.5"]]


def test_help_loads_no_numerical_library():
    code = "import sys; from ebhcc.tools.commands import main; main(['lm', '-h']); assert 'numpy' not in sys.modules"
    assert (
        "--response" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    )


def test_numbers_as_labels_are_matched_by_value(run):
    Path("ids.csv").write_text("id,estimate\n03,0.5\n01,0.5\n02,0.5")
    Path("vcov.csv").write_text(",1,2,3\n1,0.01,0,0\n2,0,1,0\n3,0,0,1")
    assert json.loads(run("ztest ids.csv --cov vcov.csv --format json")[1])["selected"] == ["01"]


@pytest.mark.parametrize("name", ["padj", "Pr(>|t|)", "P>|z|", "adj.P.Val"])
def test_p_values_are_not_taken_for_e_values(run, name):
    Path("given.csv").write_text(f"gene,{name}\na,0.01\nb,0.5")
    assert "seems to hold p-values" in run("ebh given.csv")[2]


def test_a_regression_with_row_numbers_a_numeric_name_and_a_missing_class(run):
    table = pd.DataFrame({"PatientID": range(1, 61), "a": X["007"], "2.5": X["-b"], "y": np.where(Y > 0, "yes", "no")})
    table.assign(y=Y).to_csv("numbers.csv", index=False)
    assert json.loads(run("lm numbers.csv --response y --format json")[1])["selected"] == ["a", "2.5"]
    table.assign(y=table.y.mask(table.index == 3)).to_csv("classes.csv", index=False)
    line = "knockoffs classes.csv --response y --family binomial --method ebh --copies 1"
    assert "--family binomial" in run("knockoffs classes.csv --response y --method crt --nan-policy omit")[2]
    assert "On line 5" in run(line)[2] and run(f"{line} --nan-policy omit")[0] == 0
