import tracemalloc
from functools import partial

import numpy as np
import pytest

import tfbank
from benchmarks.banks.hard_cases import FS, resampled
from tfbank import Flag
from tfbank.signals.blocks import blocks
from tfbank.signals.conditioning import Trace
from tfbank.signals.delay import DelayTrack, move_by_delay
from tfbank.signals.pairing import pair


@pytest.mark.parametrize("length", [1, 1380, 1381, 2400, 2401, 9999])
def test_blocks_cover_every_sample_once(length):
    samples = np.arange(length)
    kept = [samples[block.seen][block.kept] for block in blocks(length, 1)]
    np.testing.assert_array_equal(np.concatenate(kept), samples)


@pytest.mark.parametrize("fs", [54.78, 125, 200])
def test_blocks_meet_without_a_seam(monkeypatch, fs):
    person = tfbank.simulate_recording(duration_s=400, artefacts=False)
    ppg, pressure = resampled(person.ppg, fs), resampled(person.pressure, fs)
    recording = tfbank.Recording(ppg=ppg, pressure=pressure, fs=fs)

    def results():
        paired = pair(recording)
        waves = paired.pressure, paired.pulse.model_input(each_beat=True)
        beats = paired.pulse.beats.feet, paired.pulse.profiles, paired.flags
        return *waves, *beats, tfbank.score(ppg, recording).fits

    whole = results()
    for module in ("beats", "conditioning", "pairing", "filters", "pressure"):
        monkeypatch.setattr(f"tfbank.signals.{module}.blocks", partial(blocks, block_s=90))
    monkeypatch.setattr("tfbank.scoring.blocks", partial(blocks, block_s=90))
    for in_blocks, at_once in zip(results(), whole, strict=True):
        np.testing.assert_allclose(in_blocks, at_once, atol=1e-5)


def test_two_sessions_hours_apart_cost_little_more_than_their_samples(stranger):
    gap = np.full(3 * 3600 * FS, np.nan)
    ppg, pressure = (np.concatenate([w, gap, w]) for w in (stranger.ppg, stranger.pressure))
    recording, alone = tfbank.Recording(ppg=ppg, pressure=pressure, fs=FS), pair(stranger)
    tracemalloc.start()
    found = tfbank.inspect_recording(recording)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * ppg.nbytes
    assert found.beats.usable.sum() == pytest.approx(2 * np.sum(alone.flags == Flag.OK), abs=3)
    assert found.beats.flags[np.argmax(found.beats.stop_s - found.beats.start_s)] == Flag.GAP
    assert found.delay.range_s == pytest.approx(alone.delay.range_s, abs=0.01)
    assert len(tfbank.score(ppg, recording).fits) == 10


@pytest.mark.parametrize("delays_s", [(0.4, 1.2), (-0.4, -0.4), (1500, 1500)])
def test_a_trace_moved_in_place_is_the_delayed_one(delays_s):
    time_s = np.arange(4000 * FS) / FS
    track = DelayTrack(
        time_s=time_s[[0, -1]], delay_s=np.array(delays_s), slips_s=np.empty(0), certain=True
    )
    trace = Trace(np.sin(time_s), np.zeros(len(time_s), np.uint8))
    move_by_delay(trace, track)
    earlier_s = time_s - track.at(time_s)
    inside = (earlier_s > 1) & (earlier_s < time_s[-1] - 1)
    np.testing.assert_allclose(trace.wave[inside], np.sin(earlier_s[inside]), atol=1e-6)
    assert not trace.faults[inside].any()
    assert (trace.faults[(earlier_s < -0.01) | (earlier_s > time_s[-1] + 0.01)] == Flag.GAP).all()
