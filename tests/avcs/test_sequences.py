"""Coverage at all times, and width, of the confidence sequences and the monitors."""

import re

import numpy as np
import pytest

from ebhcc import avcs
from ebhcc.avcs.monitors import Betting, Hedged, Hybrid

ALPHA, RUNS, DRAWS = 0.1, 400, 1500
LAWS = {
    "easy": (lambda rng: rng.uniform(size=DRAWS), 0.5),
    "coin": (lambda rng: rng.random(DRAWS) < 0.5, 0.5),
    "skewed": (lambda rng: rng.beta(0.1, 3, size=DRAWS), 0.1 / 3.1),
    "rare": (lambda rng: rng.random(DRAWS) < 0.002, 0.002),
    "rare misses": (lambda rng: rng.random(DRAWS) > 0.002, 0.998),
}


def samples(law):
    rng, (draw, mean) = np.random.default_rng(0), LAWS[law]
    return np.array([draw(rng) for _ in range(RUNS)], dtype=float), mean


def within_level(misses):
    return np.mean(misses) <= ALPHA + 3 * np.sqrt(ALPHA * (1 - ALPHA) / len(misses))


@pytest.mark.simulation
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("function", [avcs.hedged_sequence, avcs.fixed_interval])
def test_intervals_cover_at_all_times_and_are_narrow(function, law):
    runs, mean = samples(law)
    lower, upper = np.transpose(
        [np.reshape(function(5 * x - 2, alpha=ALPHA, bounds=(-2, 3)), (2, -1)) for x in runs], (1, 0, 2)
    )
    assert within_level(((lower > 5 * mean - 2) | (upper < 5 * mean - 2)).any(axis=1))
    bernstein = np.sqrt(2 * runs.var() * np.log(2 / ALPHA) / DRAWS) + 2 * np.log(2 / ALPHA) / DRAWS
    assert np.median(upper[:, -1] - lower[:, -1]) / 5 < 2 * 1.5 * bernstein


@pytest.mark.parametrize("law", LAWS)
def test_the_betting_test_holds_its_level_and_has_power(law):
    runs, mean = samples(law)
    assert within_level([avcs.betting_test(x, mean=mean).max() >= 1 / ALPHA for x in runs])
    assert np.mean([avcs.betting_test(x - 0.1, mean=mean).max() >= 1 / ALPHA for x in runs]) > 0.99


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("make", [Betting, Hedged, lambda *arguments: Hedged(*arguments, horizon=DRAWS)])
def test_a_monitor_seldom_finds_a_sign_in_a_mean_of_zero(make, law):
    runs, mean = samples(law)
    signs = np.array([make(-mean, 1 - mean, ALPHA).watch(x - mean).sign for x in runs])
    assert within_level(signs < 0) and within_level(signs > 0)


@pytest.mark.parametrize("shift", [-0.04, 0.04])
@pytest.mark.parametrize(
    "make",
    [
        Betting,
        Hedged,
        lambda *arguments: Hedged(*arguments, horizon=5000),
        lambda *arguments: Hybrid(*arguments, switch=150),
    ],
)
def test_batches_do_not_change_a_reading(make, shift):
    draws = np.random.default_rng(0).uniform(-0.5, 0.5, size=5000) + shift
    whole, monitor, used = make(-1, 1, 0.01).watch(draws), make(-1, 1, 0.01), 0
    for batch in np.split(draws, 50):
        sign, looked_at = monitor.watch(batch)
        used += looked_at
        if sign:
            break
    assert (sign, used) == whole and sign == np.sign(shift)


def test_the_asymptotic_sequence_covers_easy_data_and_not_rare_events():
    def misses(law):
        runs, mean = samples(law)
        lower, upper = np.transpose([avcs.asymptotic_sequence(x, alpha=ALPHA) for x in runs], (1, 0, 2))
        return ((lower > mean) | (upper < mean))[:, 100:].any(axis=1)

    assert misses("easy").any() and within_level(misses("easy")) and not within_level(misses("rare"))


def test_no_draws():
    assert avcs.fixed_interval([], bounds=(2, 5)) == (2, 5)
    assert (
        avcs.hedged_sequence([])[0].size
        == avcs.asymptotic_sequence([])[1].size
        == avcs.betting_test([], mean=0).size
        == 0
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: avcs.hedged_sequence([0.5, 1.5]), "x[1] is 1.5"),
        (lambda: avcs.asymptotic_sequence([np.nan]), "x[0] is nan"),
        (lambda: avcs.fixed_interval([0.5], bounds=(1, 0)), "bounds is (1, 0)"),
        (lambda: avcs.betting_test([0.5], mean=1), "mean is 1"),
        (lambda: avcs.betting_test([2], mean=0.5), "x[0] is 2.0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        call()
