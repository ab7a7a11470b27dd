"""Tables of results as other programs write them, and covariances in every form, through the commands."""

import bz2
import gzip
import io
import json
import lzma
import shlex
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zstandard
from scipy import sparse, stats

import ebhcc
from ebhcc.tools.commands import main

IDS = ["v7", "v12", "v30", "v31", "v55"]
Z, SE = np.array([-4.5, 0.25, 2.5, 5.5, -0.75]), np.array([0.02, 0.05, 0.04, 0.01, 0.2])
BETA, P = Z * SE, 2 * stats.norm.sf(np.abs(Z))
R = (-0.6) ** np.abs(np.subtract.outer(range(5), range(5)))
LOCUS = {"CHR": [1, 1, 2, 2, 2], "BP": [500, 900, 40, 70, 80], "A1": list("GTGAC")}
EXPECTED = ebhcc.ztest(pd.Series(Z, IDS), R)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """A function from a command line to its exit status, its JSON report, and its messages."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("r.ld", R)
    pd.DataFrame(R, IDS, IDS).to_csv("r.csv")
    pd.DataFrame(R * np.outer(SE, SE), IDS, IDS).iloc[::-1].to_csv("vcov.csv")
    save({"SNP": IDS, "Z": Z}, "z.txt")

    def run(line):
        status, (out, err) = main([*shlex.split(line), "--format", "json"]), capsys.readouterr()
        assert status == 0 or err.count("\n") == 1
        return status, json.loads(out) if out else None, err

    return run


def save(columns, name="table.txt", sep="\t"):
    pd.DataFrame(columns).to_csv(name, sep=sep, index=False, na_rep="NA")


def assert_right(answer, labels=IDS):
    status, report, err = answer
    assert status == 0, err
    assert [row["label"] for row in report["hypotheses"]] == labels
    assert np.allclose([row["statistic"] for row in report["hypotheses"]], Z)
    assert [row["rejected"] for row in report["hypotheses"]] == EXPECTED.rejected.tolist() == [1, 0, 1, 1, 0]


def with_covariates(columns):
    own = pd.DataFrame(columns | {"TEST": "ADD"})
    return pd.concat([own, own.assign(TEST="AGE", STAT=9.0, BETA=1.0, P=1e-19)]).sort_index(kind="stable")


LAYOUTS = {
    "broom": {"term": IDS, "estimate": BETA, "std.error": SE, "statistic": Z, "p.value": P},
    "broom, exponentiated": {"term": IDS, "estimate": np.exp(BETA), "std.error": SE, "statistic": Z, "p.value": P},
    "emmeans": {"contrast": IDS, "estimate": BETA, "SE": SE, "df": np.inf, "z.ratio": Z, "p.value": ["<.0001", *P[1:]]},
    "statsmodels": {"": IDS, "coef": BETA, "std err": SE, "z": Z, "P>|z|": P.round(3)},
    "PLINK 1": LOCUS | {"SNP": IDS, "TEST": "ADD", "NMISS": 900, "BETA": BETA, "STAT": Z, "P": P},
    "PLINK 1, covariates": with_covariates(LOCUS | {"SNP": IDS, "BETA": BETA, "STAT": Z, "P": P}),
    "PLINK 1, counts": LOCUS | {"SNP": IDS, "CHISQ": Z**2, "P": P, "OR": np.exp(BETA)},
    "PLINK 2": {"#CHROM": "X", "POS": LOCUS["BP"], "ID": IDS, "OR": np.exp(BETA), "LOG(OR)_SE": SE, "Z_STAT": Z},
    "FINEMAP": {"rsid": IDS, "chromosome": 1, "position": LOCUS["BP"], "maf": SE * 2, "beta": BETA, "se": SE},
    "GWAS-SSF": {"effect_allele": list("ACGTN"), "odds_ratio": np.exp(BETA), "standard_error": SE, "rsid": IDS},
    "a score called a statistic": {"MarkerID": IDS, "BETA": BETA, "SE": SE, "Tstat": Z / SE, "p.value": P},
    "a repeating text first": {"trait": list("aabbb"), "gene": IDS, "log2FoldChange": BETA, "lfcSE": SE},
    "a statistic alone": {"term": IDS, "z value": Z},
    "z and its p-values": {"SNP": IDS, "Z": Z, "P": P},
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_summary_file_needs_no_options(run, name):
    save(LAYOUTS[name])
    for cov in "r.ld", "r.csv", "vcov.csv":
        assert_right(run(f"ztest table.txt --cov {cov}"))
    assert_right(run("ttest table.txt --cov vcov.csv --df 1000"))


@pytest.mark.parametrize("command", ["ztest", "ttest --df 1000"])
def test_an_estimate_is_divided_just_once(run, command):
    save(LAYOUTS["broom"])
    for options in "--column estimate", "--column statistic", "--se std.error", "--standardized":
        for cov in "r.ld", "vcov.csv":
            assert_right(run(f"{command} table.txt --cov {cov} {options}"))
    assert "'estimate' divided by 'std.error'" in run(f"{command} table.txt --cov r.ld --column estimate")[2]
    save({"term": IDS, "estimate": BETA})
    assert_right(run(f"{command} table.txt --cov vcov.csv"))


@pytest.mark.parametrize(
    "columns, cov, asks, options",
    [
        ({"beta": BETA, "spread": SE}, "r.ld", "--se", "--se spread"),
        ({"value": BETA, "se": SE}, "r.ld", "--se 'se' or --standardized", "--se se"),
        ({"value": Z, "se": SE}, "vcov.csv", "--standardized", "--standardized"),
        ({"beta": BETA, "se": SE * 9}, "vcov.csv", "far apart", "--no-standardized"),
        ({"beta": BETA, "se": SE, "stat": Z * 9}, "r.ld", "is not 'beta' divided by 'se'", "--se se"),
    ],
)
def test_a_doubtful_scale_is_asked_for(run, columns, cov, asks, options):
    save({"id": IDS} | columns)
    status, _, err = run(f"ztest table.txt --cov {cov}")
    assert status == 2 and asks in err
    assert_right(run(f"ztest table.txt --cov {cov} {options}"))


def test_a_bare_z_is_divided_as_in_python_with_a_warning(run):
    save({"id": IDS, "z": BETA})
    assert_right(answer := run("ztest table.txt --cov vcov.csv"))
    assert "warning" in answer[2] and "--standardized" in answer[2]


@pytest.mark.parametrize(
    "columns, words",
    [
        ({"STAT": Z**2, "P": P}, "chi-squared"),
        ({"P": P}, "`ebhcc bh`"),
        ({"beta": BETA, "se": [1, 1, 0, 1, 1]}, "On line 4, 'se' is 0"),
        ({"beta": BETA, "se": [1, 1, "1O", 1, 1]}, "On line 4, '1O' in column 'se'"),
        ({"beta": BETA, "se": [1, 1, None, 1, 1]}, "On line 4, the value of 'v30' in column 'se' is missing"),
    ],
)
def test_what_is_no_statistic_is_refused(run, columns, words):
    save({"id": IDS} | columns)
    status, _, err = run("ztest table.txt --cov r.ld")
    assert status == 2 and words in err


def test_degrees_of_freedom_in_the_table_can_withdraw_the_bound(run):
    save({"contrast": IDS, "df": 12, "t.ratio": Z})
    bounds = [
        run(f"{line} table.txt --cov r.ld")[1]["fdr_bound"] for line in ("ttest --df 12", "ttest --df 99", "ztest")
    ]
    assert bounds == [0.05, None, None]
    save({"contrast": IDS, "df": [12, 9.5, 12, 30, 8], "t.ratio": Z})
    assert run("ttest table.txt --cov r.ld --df 8")[1]["fdr_bound"] is None


def test_labels_are_made_unique_or_follow_the_covariance(run):
    save(LOCUS | {"ID": ".", "Z": Z})
    assert_right(run("ztest table.txt --cov r.ld"), ["1:500", "1:900", "2:40", "2:70", "2:80"])
    save(LOCUS | {"Z": Z})
    assert_right(run("ztest table.txt --cov r.ld"), ["1:500", "1:900", "2:40", "2:70", "2:80"])
    save({"contrast": list("ababa"), "sex": list("ffmmx"), "Z": Z})
    assert_right(run("ztest table.txt --cov r.ld"), ["a:f", "b:f", "a:m", "b:m", "a:x"])
    save({"variant_id": list("abcde"), "rsid": IDS, "Z": Z})
    assert_right(run("ztest table.txt --cov r.csv"))


def in_zip(content):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("folder/z.txt", content)
        archive.writestr("__MACOSX/folder/._z.txt", "")
    return saved.getvalue()


def in_tar(content):
    with tarfile.open(fileobj=(saved := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("z.txt")).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return saved.getvalue()


def in_two_frames(content):
    return zstandard.compress(content[:9]) + zstandard.compress(content[9:])


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, in_two_frames, in_zip, in_tar])
def test_compressed_files(run, pack):
    for name in "z.txt", "r.ld":
        Path(name).write_bytes(pack(Path(name).read_bytes()))
    assert_right(run("ztest z.txt --cov r.ld"))
    Path("z.txt").write_bytes(Path("z.txt").read_bytes()[:-9])
    assert "cut short" in run("ztest z.txt --cov r.ld")[2]


def test_numpy_files(run):
    np.save("z.npy", Z)
    np.savez("both.npz", z=Z, snp=IDS, R=R)
    assert_right(run("ztest z.npy --cov r.ld"), [0, 1, 2, 3, 4])
    assert_right(run("ztest both.npz --cov both.npz"))


def test_parquet(run):
    try:
        import pyarrow  # noqa: F401
    except ImportError:
        Path("z.parquet").write_bytes(b"PAR1\0")
        assert "pip install pyarrow" in run("ztest z.parquet --cov r.ld")[2]
        return
    pd.DataFrame(LAYOUTS["FINEMAP"]).to_parquet("z.parquet")
    pd.DataFrame(R, IDS, IDS).iloc[::-1].to_parquet("r.parquet")
    assert_right(run("ztest z.parquet --cov r.parquet"))
    Path("z.parquet").write_bytes(Path("z.parquet").read_bytes()[:-9])
    assert "cut short" in run("ztest z.parquet --cov r.ld")[2]


def lines(rows, sep=" "):
    return "".join(sep.join(map(str, row)) + "\n" for row in rows).encode()


def saved(write, *arguments):
    write(stream := io.BytesIO(), *arguments)
    return stream.getvalue()


PAIRS = [(IDS[a], IDS[b], R[a, b]) for a in range(5) for b in range(a)][::-1]
SQUARED = [(a, b, r**2) for a, b, r in PAIRS]
WIDER = pd.DataFrame(R, IDS, IDS).reindex(index=["x", *IDS[::-1]], columns=[*IDS, "x"])
FORMS = {
    "lower": lines(R[i, : i + 1] for i in range(5)),
    "upper": lines((R[i, i:] for i in range(5)), ","),
    "labelled lower": lines([["", *IDS], *([IDS[i], *R[i, : i + 1]] for i in range(5))], "\t"),
    "zeros above": lines(np.tril(R)),
    "blanks below": pd.DataFrame(R, IDS, IDS).mask(np.tri(5, k=-1, dtype=bool)).to_csv().encode(),
    "PLINK pairs": lines([["CHR_A", "SNP_A", "CHR_B", "SNP_B", "R"], *((1, a, 1, b, r) for a, b, r in PAIRS)]),
    "PLINK 2 pairs": lines([["#ID_A", "ID_B", "UNPHASED_R"], *PAIRS], "\t"),
    "bare pairs": lines(PAIRS),
    "melted": pd.DataFrame(R, IDS, IDS).stack().reset_index().to_csv().encode(),
    "numbered pairs": lines((b, a, R[a, b]) for a in range(5) for b in range(5)),
    "float32": R.astype("f4").tobytes(),
    "float64": R.tobytes(),
    "raw triangle": R[np.tri(5, dtype=bool)].astype("f4").tobytes(),
    "dense npz": saved(np.savez, R),
    "sparse triangle": saved(sparse.save_npz, sparse.csr_array(np.triu(R))),
    "more rows": WIDER.to_csv().encode(),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_covariance_in_any_form(run, name):
    Path("cov").write_bytes(FORMS[name])
    assert_right(answer := run("ztest z.txt --cov cov"))
    assert answer[1]["assumption"] == EXPECTED.assumption


@pytest.mark.filterwarnings("ignore:One half")
@pytest.mark.parametrize("name", [name for name in FORMS if name != "more rows"])
def test_read_cov_gives_the_whole_matrix(name):
    cov = ebhcc.read_cov(io.BytesIO(FORMS[name]))
    cov = cov.loc[IDS, IDS] if isinstance(cov, pd.DataFrame) and "v7" in cov else cov
    assert np.allclose(sparse.csr_array(cov).toarray(), R)


def test_labels_beside_a_raw_matrix(run):
    R[::-1, ::-1][np.ix_([1, 0, 2, 3, 4], [1, 0, 2, 3, 4])].tofile("x.vcor1.bin")
    Path("x.vcor1.bin.vars").write_text("\n".join(np.array(IDS)[[3, 4, 2, 1, 0]]))
    assert np.allclose(ebhcc.read_cov("x.vcor1.bin").loc[IDS, IDS], R)


def test_unlisted_pairs_are_part_of_the_assumption(run):
    Path("cov").write_bytes(lines(PAIRS[:-2]))
    _, report, err = run("ztest z.txt --cov cov")
    assert "not listed are uncorrelated" in report["assumption"] and "leaves out 2 of the pairs" in err


@pytest.mark.parametrize(
    "name, content, words",
    [
        ("a.ld", lines([["SNP_A", "SNP_B", "R2"], *SQUARED]), "squared correlations"),
        ("a.vcor", lines([["#ID_A", "ID_B", "PHASED_R2"], *SQUARED]), "squared correlations"),
        ("a.unphased.vcor2", lines(R**2), "squared correlations"),
        ("a.txt", b"# r^2 between variants\n" + lines(R**2), "squared correlations"),
        ("a.csv", pd.DataFrame(R**2, IDS, IDS).to_csv(index_label="R2").encode(), "squared correlations"),
        ("a.npz", saved(lambda stream: np.savez(stream, r2=R**2)), "squared correlations"),
        ("a.txt", lines(np.linalg.cholesky(R)), "Cholesky"),
        ("a.txt", lines([*PAIRS, ("v7", "v12", 0.1)]), "Lines 10 and 11"),
        ("a.txt", lines(pair for pair in PAIRS if "v30" not in pair), "'v30' are not in the covariance"),
        ("a.bin", R.tobytes()[:-8], "not plainly a covariance"),
        ("a.txt", lines(np.eye(6)), "has 6 rows, and there are 5"),
        ("a.txt", lines(R + np.outer(np.eye(5)[1], np.eye(5)[4]) / 2), "not symmetric"),
        ("a.txt", lines(np.where(np.isclose(R, R[1, 4]) & (np.add.outer(range(5), range(5)) == 5), 3, R)), "outside"),
    ],
    ids=range(13),
)
def test_a_wrong_covariance_is_refused(run, name, content, words):
    Path(name).write_bytes(content)
    status, _, err = run(f"ztest z.txt --cov {name}")
    assert status == 2 and words in err


def test_the_commands_check_rows_that_no_test_reads(run):
    cov = np.eye(3000, dtype="f4")
    cov[2000, 2999] = cov[2999, 2000] = 7
    np.save("cov.npy", cov)
    np.save("z.npy", 9 * np.eye(1, 3000)[0])
    assert "cov[2000, 2999]" in run("ztest z.npy --cov cov.npy")[2]


def test_a_variant_that_does_not_vary_can_be_left_out(run):
    np.savetxt("gap.ld", np.where(np.outer(*[np.arange(5) != 1] * 2), R, np.nan))
    assert "nan" in run("ztest z.txt --cov gap.ld")[2].lower()
    rows = run("ztest z.txt --cov gap.ld --nan-policy omit")[1]["hypotheses"]
    assert [row["status"] == "omitted" for row in rows] == [0, 1, 0, 0, 0] and rows[0]["rejected"]


@pytest.mark.parametrize("columns", [{"P": P}, {"BETA": BETA, "pvalue": P, "padj": P}, {"LOG10P": -np.log10(P)}])
def test_bh_adjusts_as_scipy_does(run, columns):
    save(pd.DataFrame({"gene": IDS} | columns).reindex(range(6)).fillna({"gene": "none"}))
    for method in "bh", "by":
        rows = run(f"bh table.txt --nan-policy omit --method {method}")[1]["hypotheses"]
        assert np.allclose(
            [row["adjusted_pvalue"] for row in rows[:5]], stats.false_discovery_control(P, method=method)
        )
        assert rows[5]["adjusted_pvalue"] is None


def test_evidence_of_the_wrong_kind_points_to_its_command(run):
    save({"gene": IDS, "pvalue": P, "x": P})
    assert "`ebhcc bh`" in run("ebh table.txt --column pvalue")[2]
    save({"gene": IDS, "padj": P})
    assert "adjusted already" in run("bh table.txt")[2] and "`ebhcc ztest`" in run("bh z.txt")[2]


@pytest.mark.parametrize("levels, options", [(["high", "low", "none"], ""), (["2", "9", "10"], "--factor arm")])
def test_text_and_coded_columns_become_contrasts(run, levels, options):
    rng, arm = np.random.default_rng(0), np.tile([2, 0, 1], 12)
    table = pd.DataFrame({"arm": np.array(levels)[arm], "age": rng.normal(size=36)})
    table.assign(y=(y := 4 * (arm == 1) + rng.normal(size=36))).to_csv("cases.csv")
    report = run(f"lm cases.csv --response y {options}")[1]
    fit = np.linalg.lstsq(np.column_stack([arm == 1, arm == 2, table.age, np.ones(36)]), y)[0]
    assert report["selected"] == [f"arm[{levels[1]}]"]
    assert np.allclose([row["estimate"] for row in report["hypotheses"]], fit[:3])


def test_knockoffs_do_not_advise_coding_categories(run):
    save({"site": list("abcab"), "x": Z, "y": SE})
    err = run("knockoffs table.txt --response y")[2]
    assert "'site'" in err and "ebhcc lm" in err and "as numbers" not in err


@pytest.mark.parametrize("target", ["ebhcc.tools.files.sources._unpacked", "numpy.loadtxt", "ebhcc.bh"])
def test_running_out_of_memory_is_one_line(run, monkeypatch, target):
    def fail(*_, **__):
        raise MemoryError

    save({"P": P})
    monkeypatch.setattr(target, fail)
    status, _, err = run("bh table.txt")
    assert status == 2 and "not enough memory" in err


RATIOS = {"contrast": IDS, "odds.ratio": np.exp(BETA), "SE": SE * np.exp(BETA), "df": np.inf}
COUNTS = LOCUS | {"SNP": IDS, "CHISQ": Z**2, "OR": [0, *np.exp(BETA[1:])]}
AWKWARD = {
    "an odds ratio of 0": COUNTS,
    "an odds ratio of 0 and its error": COUNTS | {"SE": [np.inf, *SE[1:]]},
    "errors on the ratio's scale": RATIOS,
    "z without its sign": {"SNP": IDS, "beta": BETA, "se": SE, "z": np.abs(Z)},
    "empty columns": {"rsid": IDS, "z": np.nan, "beta": np.nan, "odds_ratio": np.exp(BETA), "se": SE},
    "a column called e": {"id": IDS, "e": Z},
    "a numbered index": LOCUS | {"index": [3, 1, 2, 5, 4], "rsid": IDS, "z": Z},
    "the intercept first": with_covariates(LAYOUTS["PLINK 1"]).iloc[np.arange(10) ^ 1].replace("AGE", "INTERCEPT"),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_table_gives_the_right_statistics(run, name):
    save(AWKWARD[name])
    assert_right(run("ztest table.txt --cov r.ld"))


@pytest.mark.parametrize(
    "change",
    [
        {"estimate": BETA + 0.002},
        {"estimate": np.exp(BETA)},
        {"std.error": [0.02, 0.05, 0.03, 0.01, 0.2]},
        {"std.error": [0.02, 0.05, 0.04, 0, 0.2]},
    ],
    ids=["another null", "exponentiated", "rounded", "rounded to 0"],
)
def test_the_statistic_outranks_estimates_that_do_not_give_it(run, change):
    save(LAYOUTS["broom"] | change)
    for options in "--cov r.ld", "--cov r.ld --column estimate", "--cov vcov.csv --column estimate":
        assert_right(run(f"ztest table.txt {options}"))


def test_rank_statistics_are_not_taken_for_z(run):
    save({"term": IDS, "statistic": [12, 50, 80, 99, 41], "p.value": P})
    status, _, err = run("ztest table.txt --cov r.ld")
    assert status == 2 and "F or rank" in err


def test_a_missing_variant_need_not_be_in_the_covariance(run):
    Path("table.txt").write_text("rsid\tz\nmono\t#NA\n" + lines(zip(IDS, Z, strict=True), "\t").decode())
    Path("cov").write_bytes(lines(PAIRS))
    for cov in "cov", "r.csv":
        rows = run(f"ztest table.txt --cov {cov} --nan-policy omit")[1]["hypotheses"]
        assert rows[0]["status"] == "omitted"
        assert np.allclose([row["evalue"] for row in rows[1:]], EXPECTED.evalues)


def test_missing_and_repeated_labels(run):
    save(LOCUS | {"ID": ["a", ".", "c", "d", "e"], "Z": Z})
    assert_right(run("ztest table.txt --cov r.ld"), ["a", "1:900", "c", "d", "e"])
    save({"contrast": "A - B", "dose": [1, 2, 5, 10, 20], "estimate": BETA, "SE": SE})
    assert_right(run("ztest table.txt --cov r.ld"), [f"A - B:{dose}" for dose in (1, 2, 5, 10, 20)])
    for ids, labels in ("abbde", list("abbde")), (".....", ["1:500", "1:900", "2:40", "2:70", "2:80"]):
        save(LOCUS | {"ID": list(ids), "Z": Z})
        Path("r.ld.vars").write_text("\n".join(ids))
        assert_right(run("ztest table.txt --cov r.ld"), labels)


@pytest.mark.parametrize("name, content", [("r.bin", R.tobytes()), ("r.npy", saved(np.save, R))], ids=["bin", "npy"])
def test_a_packed_matrix_is_not_mapped(run, name, content):
    Path(name).write_bytes(gzip.compress(content))
    assert_right(run(f"ztest z.txt --cov {name}"))


def test_row_numbers_that_were_moved_are_no_feature(run):
    save({"y": Z, "x": SE, "": range(1, 6)}, sep=",")
    _, report, err = run("lm table.txt --response y")
    assert [row["label"] for row in report["hypotheses"]] == ["x"] and "left out of the model: 'V3'" in err
