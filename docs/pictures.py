"""Make the manual's pictures in docs/images. Two need the data folder, and one needs Chromium."""

import argparse
import os
import shutil
import subprocess
import tempfile
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import decomposition
import tfbank
from tfbank import plots

IMAGES = Path(__file__).parent / "images"
WIDTH_IN, DPI = 8.0, 140
COLOURS = 128  # a palette makes the files a third of the size
SIMULATED = "Simulated data"
CREDIT = "Data: BIDMC, PhysioNet/CinC Challenge 2015 and UCI"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")


def figure_of(height_in):
    return Figure(figsize=(WIDTH_IN, height_in), dpi=DPI, layout="constrained")


def as_image(figure, origin):
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(origin, x=0.995, ha="right", fontsize="x-small", color="dimgrey")
    file = BytesIO()
    figure.savefig(file, format="png")
    return Image.open(file)


def data_folder():
    if not os.environ.get("TFBANK_DATA"):
        raise SystemExit("Set TFBANK_DATA to the data folder that docs/results.md describes.")
    return Path(os.environ["TFBANK_DATA"])


def sample_person():
    """The person in the `paired.csv` of `tfbank sample`."""
    return tfbank.simulate_recording(seed=0, duration_s=60, artefacts=False)


def overlay():
    study = tfbank.score_recordings(data_folder() / "icu/validation", subwaves=False)
    figure = figure_of(2.9)
    ax = plots.plot_overlay(study, ax=figure.subplots())
    start_s = ax.get_xlim()[0]
    ax.set_xlim(start_s, start_s + 2.1)  # three beats, large enough to tell the curves apart
    return as_image(figure, CREDIT)


def estimate():
    """A simulated person, around a moment in which the finger moves."""
    recording = tfbank.simulate_recording(seed=33, duration_s=60)
    found = tfbank.load_bank().estimate(recording)
    start_s, stop_s = 35.1, 43.1
    shown = slice(int(start_s * recording.fs), int(stop_s * recording.fs))
    figure = figure_of(4.6)
    above, middle, below = figure.subplots(3, sharex=True, height_ratios=(1.4, 3, 1))
    above.plot(found.time_s[shown], recording.ppg[shown], color="seagreen", linewidth=1.2)
    above.set(ylabel="PPG", yticks=[])
    plots.plot_estimate(found, measured=recording, start_s=start_s, stop_s=stop_s, ax=middle)
    middle.set(xlabel="")
    below.plot(found.time_s[shown], found.expected_fit[shown], linewidth=1.2)
    below.set(xlabel="Time (s)", ylabel="Expected\nfit (%)", xlim=(start_s, stop_s), ylim=(0, 100))
    return as_image(figure, SIMULATED)


def landmarks():
    person = sample_person()
    signals = {"Measured pressure": person, "Estimate": tfbank.load_bank().estimate(person)}
    figure = figure_of(4.0)
    for ax, (title, signal) in zip(figure.subplots(1, 2), signals.items(), strict=True):
        tfbank.analyse_pulses(signal).plot(ax=ax)
        ax.set_title(title, loc="left")
    return as_image(figure, SIMULATED)


def subwaves():
    person = sample_person()
    pairs = tfbank.pair_beats(tfbank.load_bank().estimate(person), person)
    found = decomposition.compare(pairs.estimated, pairs.measured, fs=pairs.fs, unit=pairs.unit)
    figure = figure_of(3.5)
    left, right = figure.subplots(1, 2)
    found.measured.plot(ax=left).set_title("A measured beat", loc="left")
    found.plot(ax=right).set_title("Estimated against measured", loc="left")
    return as_image(figure, SIMULATED)


def bode():
    bank = tfbank.fit_bank(data_folder() / "icu/train")
    figure = figure_of(3.1)
    centres, gain, phase = figure.subplots(1, 3)
    plots.plot_centres(bank, ax=centres)
    plots.plot_bode(bank, ax=gain)
    plots.plot_bode(bank, part="phase", ax=phase)
    for ax in figure.axes:
        ax.get_legend().remove()
    figure.legend(
        *centres.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return as_image(figure, CREDIT)


def report():
    """The first screen of what `tfbank score` writes for the sample's cohort."""
    browser = next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        raise SystemExit(f"The report's picture needs one of these: {', '.join(BROWSERS)}.")
    study = tfbank.score_recordings(tfbank.simulate_cohort(6, duration_s=60))
    with tempfile.TemporaryDirectory() as folder:
        page, picture = tfbank.write_report(study, folder), Path(folder, "report.png")
        options = ["--headless", "--hide-scrollbars", "--window-size=1000,1000"]
        options += ["--no-sandbox", "--disable-background-networking"]  # it opens only our page
        options += [f"--user-data-dir={folder}/profile", f"--screenshot={picture}"]
        subprocess.run([browser, *options, page.as_uri()], check=True, capture_output=True)
        return Image.open(picture).crop((0, 0, 1000, 830))


PICTURES = {draw.__name__: draw for draw in (estimate, landmarks, subwaves, report, bode, overlay)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PICTURES, default=PICTURES)
    for name in parser.parse_args().only:
        image = PICTURES[name]().convert("RGB")
        palette = image.quantize(
            COLOURS, method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
        )
        palette.save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
