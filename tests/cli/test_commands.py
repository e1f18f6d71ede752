import argparse
import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tfbank
from tfbank.bank.storage import encode
from tfbank.cli import build_parser, options, waveforms
from tfbank.cli.commands import fit


def test_fit_gives_the_librarys_bank_and_skips_a_broken_file(run, save, simulated_cohort, banks):
    Path("cohort").mkdir()
    for recording in simulated_cohort:
        save(f"cohort/{recording.name}.csv", recording)
    Path("cohort/broken.csv").write_text("no,signal\n")
    printed = run("fit cohort -o new.json")
    assert "6 recording(s)" in printed.out
    assert printed.err.startswith("warning: Skipped broken:")
    assert encode(tfbank.load_bank("new.json").functions) == encode(banks["pso"].functions)
    assert "Rejected broken" in run("show new.json").out


def test_fit_passes_its_flags_on(run):
    run("fit one.csv -o new.json --clusters 2 --order 4 --seed 5 --particles 9 --max-radius 0.9")
    settings = tfbank.load_bank("new.json").settings
    assert (settings.clusters, settings.order, settings.seed) == (2, 4, 5)
    assert (settings.swarm.particles, settings.max_radius) == (9, 0.9)


def test_the_help_states_the_librarys_defaults():
    parser = argparse.ArgumentParser()
    fit.add_arguments(parser)
    defaults = {n: p.default for n, p in inspect.signature(tfbank.fit_bank).parameters.items()}
    defaults |= vars(tfbank.SwarmSettings())
    found = {a.dest: re.search(r"default: ([\d.]+)\)", a.help or "") for a in parser._actions}
    stated = {name: float(match[1]) for name, match in found.items() if match}
    assert len(stated) > 10
    assert stated == {name: defaults[name] for name in stated}


def test_estimate_writes_the_librarys_estimate(run, save, stranger, banks):
    ppg = stranger.ppg.copy()
    ppg[500:510] = np.nan
    save("gap.csv", stranger, ppg=ppg)
    assert "normalised" in run("estimate gap.csv --bank bank.json -o out.csv").out
    table = pd.read_csv("out.csv")
    assert list(table) == ["time_s", "pressure", "unit", "flag"]
    np.testing.assert_allclose(table.pressure, banks["pso"].estimate(ppg, 125).pressure, atol=1e-6)
    np.testing.assert_allclose(table.time_s, np.arange(7500) / 125)
    assert set(table.flag[500:510]) == {"gap"}
    assert "mmHg" not in Path("out.csv").read_text()


def test_estimate_needs_no_bank_and_ignores_the_pressure(run, save, stranger):
    save("other.csv", stranger, abp=stranger.pressure[::-1])
    first, second = (run(f"estimate {name}").out for name in ("one.csv", "other.csv"))
    assert first == second
    assert len(first.splitlines()) == 7501


@pytest.mark.parametrize(
    "table",
    [
        "time_s,sbp,dbp\n0,120,80\n60,120,80\n",
        "\ufeffCuff\nDia;Time (min);SYS [mmHg]\n80,0;0,5;120\n\n",
    ],
)
def test_a_cuff_reading_or_table_gives_mmhg(run, table):
    Path("cuff.csv").write_text(table, encoding="utf-8")
    scale_only = "estimate one.csv --cuff-error inf"  # or two readings would count for more
    by_flags = run(f"{scale_only} --sbp 120 --dbp 80").out
    assert run(f"{scale_only} --calibration cuff.csv").out == by_flags
    assert by_flags.count("mmHg") == 7500


def test_adapt_writes_a_tuned_bank(run):
    assert "Adapted to 1 recording" in run("adapt one.csv -o mine.json").out
    assert tfbank.load_bank("mine.json").provenance.adaptations[0].used[0].name == "one"


def test_inspect_reports_and_lists_every_beat(run, stranger):
    out = run("inspect one.csv --beats beats.csv").out
    found = tfbank.inspect_recording(stranger)
    assert all(text in out for text in ("'ppg'", "125 Hz", "60.0 s", f"{found.delay_s:.3f} s"))
    assert len(pd.read_csv("beats.csv")) == len(found.beats)


def test_swapped_channels_are_named(run, save, stranger):
    save("swapped.csv", stranger, ppg=stranger.pressure, abp=stranger.ppg)
    assert "swapped" in run("estimate swapped.csv -o out.csv").err
    assert "swapped" in run("fit swapped.csv -o new.json", 1).err


@pytest.mark.parametrize(
    ("flags", "column"),
    [
        ("", "height_3 [mmHg]"),
        ("--signal ppg --waves 2 --basis lognormal", "time_2 [s]"),
        ("--method adaptive --max-weight 2", "nrmse [%]"),
        ("--bank bank.json", "height_1_difference [normalised]"),
        ("--bank --sbp 120 --dbp 80", "height_1_difference [mmHg]"),
    ],
)
def test_decompose_keeps_a_row_for_every_beat(run, save, stranger, flags, column):
    short = stranger.between(0, 20)
    hole = np.where(np.abs(np.arange(2500) - 1200) < 5, np.nan, 1)
    save("gap.csv", short, ppg=short.ppg * hole, abp=short.pressure * hole)
    run(f"decompose gap.csv -o out.csv {flags}")
    table = pd.read_csv("out.csv")
    assert "gap" in set(table.flag)
    assert table[column].notna().equals(table.flag.isin(["ok", "unfamiliar"]))
    assert table[column].notna().mean() > 0.7


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate absent.csv", "no such file"),
        ("estimate one.csv -o one.csv", "overwrite the input"),
        ("estimate one.csv --bank bank.json -o bank.json", "overwrite the input"),
        ("estimate one.csv -o nowhere/out.csv", "no folder"),
        ("estimate one.csv --bank one.csv", "not a bank"),
        ("estimate one.csv --sbp 120", "both --sbp and --dbp"),
        ("estimate one.csv --calibration one.csv", "no columns time_s, sbp and dbp"),
        ("estimate one.csv --time none --fs 1000", "impossible pulse"),
        ("estimate -", "--fs"),
        ("fit one.csv -o one.csv", "overwrite the input"),
        ("fit one.csv -o new.json --method best", "Choose one of"),
        ("fit one.csv -o new.json --particles 1", "particles"),
        ("adapt one.csv --bank bank.json -o bank.json", "overwrite the input"),
        ("decompose one.csv -o out.csv --basis square", "gaussian"),
        ("decompose one.csv -o out.csv --method adaptive --waves 3", "its own model"),
        ("decompose one.csv -o out.csv --sbp 120 --dbp 80", "Add --bank"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(run, folder, line, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    (error,) = run(line, 1).err.splitlines()
    assert error.startswith("error: ")
    assert message in error
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_usage_error_is_two_lines(run):
    assert run("fit one.csv -o x.json --order six", 2).err.count("\n") == 2


def test_parquet_holds_the_estimate_at_full_precision(run, save, stranger, banks):
    ppg = np.where(np.arange(7500) // 10 == 50, np.nan, stranger.ppg)
    save("gap.csv", stranger, ppg=ppg)
    run("estimate gap.csv --bank bank.json -o out.parquet")
    table, expected = pd.read_parquet("out.parquet"), banks["pso"].estimate(ppg, 125).to_frame()
    pd.testing.assert_frame_equal(table, expected.iloc[:, :4], rtol=1e-9)


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_the_expected_error_is_summed_up_and_can_be_written(
    run, monkeypatch, stranger, banks, name
):
    monkeypatch.setattr(waveforms, "CSV_ROWS_AT_ONCE", 999)
    monkeypatch.setattr(waveforms, "PARQUET_ROWS_AT_ONCE", 999)
    estimate = banks["pso"].estimate(stranger)
    printed = run(f"estimate one.csv --bank bank.json --uncertainty -o {name}")
    assert f"Expected fit: {estimate.expected_fit.mean():.0f}%" in printed.out
    table = (pd.read_csv if name == "out.csv" else pd.read_parquet)(name)
    assert list(table)[4:] == ["expected_fit", "lower", "upper"]
    for column in ("time_s", "pressure", "expected_fit", "lower", "upper"):
        np.testing.assert_allclose(table[column], getattr(estimate, column), atol=1e-6)


def test_a_format_1_bank_says_that_it_has_no_expected_error(run):
    shutil.copy(Path(__file__).parents[1] / "bank/released/v1-plain.json", "old.json")
    assert "format 1" in run("estimate one.csv --bank old.json -o out.csv --plot out.png").out
    assert "format 1" in run("estimate one.csv --bank old.json --uncertainty", 1).err


@pytest.mark.parametrize(("flags", "jobs"), [([], -1), (["--jobs", "1"], 1)])
def test_commands_may_use_every_core_unless_told_otherwise(flags, jobs):
    arguments = build_parser().parse_args(["estimate", "folder", *flags])
    assert options.workers(arguments)["jobs"] == jobs
