import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster.eeg.timestamps import nearest_samples, read_clock

RATES = st.sampled_from([125, 128, 200, 250, 256, 500, 512])


@given(RATES, st.sampled_from([1, 1e3, 1e6]), st.sampled_from([0, 5432.1, 1.6e9]))
def test_the_rate_comes_from_rounded_stamps_in_any_unit(rate, per_second, start):
    clock = read_clock(np.round(start + np.arange(10 * rate) / rate, 3) * per_second)
    assert (clock.rounded_rate, clock.breaks) == (rate, [])


@given(RATES, st.integers(1, 30), st.integers(0, 2**16), st.floats(0.5, 500))
def test_bursts_are_not_gaps_but_lost_samples_are(rate, burst, seed, lost_seconds):
    random = np.random.default_rng(seed)
    packets = np.arange(20 * rate) // burst
    arrivals = np.maximum.accumulate((packets + 1) * burst / rate + random.uniform(0, 0.03, 20 * rate)[packets])
    clock = read_clock(arrivals, 1.0)
    assert (clock.rounded_rate, clock.breaks) == (rate, [])
    gap = int(random.integers(rate, 19 * rate))
    arrivals[gap:] += lost_seconds
    clock = read_clock(arrivals, 1.0)
    assert (clock.rounded_rate, clock.breaks) == (rate, [gap])


def test_several_gaps_and_a_clock_that_goes_back():
    stamps = np.arange(5000) / 250
    for sample, shift in ((700, 0.05), (760, 3), (2000, -60), (4990, 1)):
        stamps[sample:] += shift
    clock = read_clock(stamps)
    assert clock.breaks == [700, 760, 2000, 4990] and clock.rate == pytest.approx(250)


def test_one_long_delay_that_catches_up_is_not_a_gap():
    stamps = np.arange(5000) / 250
    stamps[1000:1100] = stamps[1100]
    assert read_clock(stamps).breaks == []


def test_whole_seconds_still_give_the_rate():
    clock = read_clock(np.floor(1.6e9 + 0.3 + np.arange(5 * 256) / 256))
    assert (clock.rounded_rate, clock.breaks) == (256, [])


@pytest.mark.parametrize("stamps", [np.arange(999.0), np.full(999, 1.48622e9), np.full(999, np.nan)])
def test_counters_and_ruined_stamps_give_no_rate(stamps):
    assert read_clock(stamps) is None


def test_moments_find_their_samples_despite_jitter_and_gaps():
    true = np.r_[np.arange(1000), np.arange(1100, 2100)] / 100
    stamps = true + np.random.default_rng(0).normal(0, 0.008, 2000)
    moments = np.array([-5, true[400], 10.5, true[1500], 99])
    assert nearest_samples(stamps, read_clock(stamps, 1.0), moments).tolist() == [-1, 400, -1, 1500, -1]
