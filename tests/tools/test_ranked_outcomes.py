"""`ebhcc outcomes --family rank`, reached by following the messages, against SciPy and the library."""

import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ebhcc
from ebhcc.tools.commands import main

SCALE = ["awful", "so, so", "fine", "great"]
RANKS = "--family rank --seed 0 --scale 'awful,\"so, so\",fine,great'"
RNG, TEAM = np.random.default_rng(0), np.tile(["a", "b", "c"], 20)
CODES = pd.DataFrame(
    {
        "speed": RNG.integers(2, size=60) + 2 * (TEAM == "b"),
        "visits": RNG.poisson(3, 60),
        "daily": 1 * (RNG.random(60) < np.where(TEAM == "c", 0.95, 0.05)),
        "looks": RNG.integers(4, size=60),
    }
)
WORDS = CODES.assign(
    speed=np.take(SCALE, CODES.speed), daily=np.take(["No", "Yes"], CODES.daily), looks=np.take(SCALE, CODES.looks)
)
SURVEY = WORDS.assign(team=TEAM, remark=[f"remark {k}" for k in range(60)])
LINE = f"survey.csv --by team {RANKS}"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the report or None, and all that was said. A `table` is saved as the survey first."""
    monkeypatch.chdir(tmp_path)

    def call(line, table=SURVEY, form="json"):
        table.to_csv("survey.csv", index=False)
        main(["outcomes", *shlex.split(line), "--format", form])
        out, err = capsys.readouterr()
        report = json.loads(out) if out and form == "json" else None
        return report or out or None, " ".join([err, *(report["notes"] if report else ())])

    return call


def advice(message, flag):
    return re.search(rf"{flag} \w(?:[\w,-]*\w)?", message)[0]


def frame(report):
    return pd.DataFrame(report["hypotheses"]).set_index("label")


def assert_like(report, codes=CODES, by=TEAM, **options):
    """The report is that of the library on plain numbers."""
    result = ebhcc.compare_outcomes(codes, by, family="rank", rng=0, **options)
    pd.testing.assert_series_equal(frame(report).pvalue, result.to_frame().pvalue, check_names=False)
    assert report["selected"] == result.selected.tolist() and report["fdr_bound"] == 0.05


def test_every_item_on_the_scale_is_under_one_bound(run):
    report = run(f"{LINE} --method permutation")[0]
    assert_like(report)
    assert report["selected"] == ["speed", "daily"] and frame(report).highest[report["selected"]].tolist() == ["b", "c"]
    assert report["method"] == "permutation" and report["seed"] == 0


def test_the_scale_gives_the_order(run):
    found = frame(run(f"{LINE} --levels a,b")[0])
    wins = stats.mannwhitneyu(CODES[TEAM == "b"], CODES[TEAM == "a"]).statistic
    assert found.estimate.tolist() == pytest.approx(wins / 400)
    turned = frame(run("survey.csv --by team --levels a,b --family rank --scale Yes,No")[0])
    assert turned.estimate["daily"] == pytest.approx(1 - found.estimate["daily"])


def test_a_table_of_words_alone_is_led_to_its_scale(run):
    table = SURVEY[["team", "speed", "looks"]]
    report, said = run("survey.csv --by team", table)
    assert report is None and "--family rank" in said and "--scale" in said
    assert_like(run(LINE, table)[0], CODES[["speed", "looks"]])


@pytest.mark.parametrize("option", ["--scale awful,fine", "--method permutation"])
def test_options_of_ranks_name_their_family(run, option):
    report, said = run(line := f"survey.csv --by team --outcomes visits {option}")
    assert report is None and run(f"{line} {advice(said, '--family')}")[0]["method"] == "permutation"


def test_a_stray_value_is_named_and_each_remedy_works(run):
    table = SURVEY.assign(looks=SURVEY.looks.mask(SURVEY.index == 40, "dunno"))
    report, said = run(LINE, table)
    assert report is None and "'looks'" in said and "'dunno'" in said
    assert_like(run(f"{LINE} {advice(said, '--ignore')}", table)[0], CODES.drop(columns="looks"))
    report, said = run(line := f"{LINE} --missing dunno", table)
    assert report is None and "line 42" in said
    gapped = CODES.assign(looks=CODES.looks.mask(CODES.index == 40))
    assert_like(run(f"{line} {advice(said, '--nan-policy')}", table)[0], gapped, nan_policy="omit")


def test_named_outcomes(run):
    assert_like(run(f"{LINE} --outcomes LOOKS,visits,daily")[0], CODES[["looks", "visits", "daily"]])
    report, said = run(f"{LINE} --outcomes remark")
    assert report is None and "'remark 0'" in said


def test_scales_that_hold_numbers_or_one_of_yes_and_no(run):
    table = SURVEY[["team", "daily"]].assign(looks=np.take(["No", "1", "2", "3+"], CODES.looks))
    report = run("survey.csv --by team --family rank --seed 0 --scale No,1,2,3+", table)[0]
    assert_like(report, CODES[["daily", "looks"]])


def test_ratings_match_in_any_unicode_form(run):
    table = SURVEY.assign(
        speed=SURVEY.speed.replace("great", "tre\u0300s"), looks=SURVEY.looks.replace("great", "très")
    )
    table.loc[1::2, "speed"] = table.speed.str.normalize("NFC")
    assert_like(run(LINE.replace("great", "très"), table)[0])


def test_a_trait_on_the_scale_is_ordered(run):
    line, others = f"survey.csv --by speed {RANKS}", CODES.drop(columns="speed")
    assert_like(run(line)[0], others, CODES.speed)
    table = SURVEY.assign(speed=SURVEY.speed.replace("great", "other"))
    report, said = run(line, table)
    assert report is None and "'other'" in said
    assert_like(run(f"{line} {advice(said, '--factor')}", table)[0], others, table.speed)


def test_a_sample_sheet_adds_no_outcome(run):
    ids = pd.Index([f"p{k}" for k in range(60)], name="person")
    pd.DataFrame({"team": TEAM, "smokes": ["yes", "no"] * 30, "mood": SCALE * 15}, ids)[::-1].to_csv("sheet.csv")
    line = f"{LINE} --samples sheet.csv"
    assert_like(run(line, WORDS.set_axis(ids).reset_index())[0])
    turned = WORDS.set_axis(ids).T.reset_index(names="item")
    report, said = run(line, turned)
    assert report is None and "--transpose" in said
    assert_like(run(f"{line} --transpose", turned)[0])


def test_three_groups_are_led_to_a_pair_or_to_ranks(run):
    values = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 4))).add_prefix("m")
    values["m0"] += 3 * (TEAM == "b")
    values["m1"] += 3 * (TEAM == "c")
    report, said = run(line := "survey.csv --by team", table := values.assign(team=TEAM))
    assert report is None
    pair = frame(run(f"{line} {advice(said, '--levels')}", table)[0])
    assert pair.pvalue.tolist() == pytest.approx(stats.ttest_ind(values[TEAM == "a"], values[TEAM == "b"]).pvalue)
    assert pair.rejected["m0"]
    assert frame(run(f"{line} {advice(said, '--family')}", table)[0]).rejected[["m0", "m1"]].all()


def test_gaps_are_led_to_ranks(run):
    ids, ill = pd.Index([f"s{k}" for k in range(20)], name="sample"), np.arange(20) >= 10
    pd.DataFrame({"group": np.where(ill, "ill", "well")}, ids).to_csv("sheet.csv")
    proteins = pd.DataFrame(np.random.default_rng(2).normal(size=(20, 8)), ids).add_prefix("p")
    proteins.loc[ill, "p1"] += 6
    proteins.iloc[:10, 0] = proteins.iloc[3, 1] = np.nan
    line, table = "survey.csv --samples sheet.csv --by group", proteins.T.reset_index(names="protein")
    report, refusal = run(line, table)
    assert report is None and "--family rank" in refusal
    report, said = run(line := f"{line} {advice(refusal, '--nan-policy')}", table)
    assert "p1" not in report["selected"]
    report, said = run(f"{line} {advice(said, '--family')}", table)
    assert "p1" in report["selected"] and report["fdr_bound"] == 0.05 and re.search("one group only.*'p0'", said)


def test_sparse_metrics_in_unequal_arms_are_led_to_a_bound(run):
    rng, treated = np.random.default_rng(3), np.arange(200) % 10 == 0
    metrics = pd.DataFrame(rng.lognormal(size=(200, 20)) * (rng.random((200, 20)) < 0.1)).add_prefix("m")
    metrics["m0"] += treated
    report, said = run(line := "survey.csv --by arm", table := metrics.assign(arm=np.where(treated, "new", "old")))
    assert report["fdr_bound"] is None
    report = run(f"{line} {advice(said, '--family')}", table)[0]
    assert report["fdr_bound"] == 0.05 and "m0" in report["selected"]


def test_the_groups_names_are_safe_in_every_format(run):
    table = SURVEY.assign(team=SURVEY.team.replace({"b": "=b", "c": "c\x1b[0m"}), flat=1)
    shown = run(f"{LINE} --plot plot.png", table, "table")[0]
    assert re.search(r"\nspeed +=b ", shown) and re.search(r"\ndaily +c\\x1b", shown)
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    rows = pd.read_csv(io.StringIO(run(LINE, table, "csv")[0]), index_col="label")
    assert rows.highest["speed"] == "'=b" and pd.isna(rows.highest["flat"])
    speed, *_, flat = run(LINE, table)[0]["hypotheses"]
    assert speed["highest"] == "=b" and flat["highest"] is None
