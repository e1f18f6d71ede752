"""Estimate the arterial pressure waveform from a fingertip PPG, by system identification.

Research software, not a medical device. Names are imported on first use, to keep start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tfbank.version import __version__

if TYPE_CHECKING:
    from decomposition.swarm import SwarmSettings
    from tfbank.bank.bank import Bank, load_bank
    from tfbank.bank.fitting import fit_bank
    from tfbank.errors import TfbankError, TfbankWarning
    from tfbank.estimation.calibration import Calibration
    from tfbank.estimation.estimate import Estimate, Waveform
    from tfbank.estimation.stream import Stream
    from tfbank.heartbeats import cut_beats, pair_beats
    from tfbank.identification.series import identify
    from tfbank.identification.transfer_function import TransferFunction
    from tfbank.inspection import inspect_recording
    from tfbank.metrics import score
    from tfbank.readers import Cohort, read_recording, read_recordings
    from tfbank.recording import Recording
    from tfbank.report import write_report
    from tfbank.signals.flags import Flag
    from tfbank.simulation.people import simulate_cohort, simulate_recording
    from tfbank.study.result import Study
    from tfbank.study.running import compare

__all__ = [
    "Bank",
    "Calibration",
    "Cohort",
    "Estimate",
    "Flag",
    "Recording",
    "Stream",
    "Study",
    "SwarmSettings",
    "TfbankError",
    "TfbankWarning",
    "TransferFunction",
    "Waveform",
    "__version__",
    "compare",
    "cut_beats",
    "fit_bank",
    "identify",
    "inspect_recording",
    "load_bank",
    "pair_beats",
    "read_recording",
    "read_recordings",
    "score",
    "simulate_cohort",
    "simulate_recording",
    "write_report",
]

_HOMES = {
    "decomposition.swarm": ("SwarmSettings",),
    "tfbank.bank.bank": ("Bank", "load_bank"),
    "tfbank.bank.fitting": ("fit_bank",),
    "tfbank.errors": ("TfbankError", "TfbankWarning"),
    "tfbank.estimation.calibration": ("Calibration",),
    "tfbank.estimation.estimate": ("Estimate", "Waveform"),
    "tfbank.estimation.stream": ("Stream",),
    "tfbank.heartbeats": ("cut_beats", "pair_beats"),
    "tfbank.identification.series": ("identify",),
    "tfbank.identification.transfer_function": ("TransferFunction",),
    "tfbank.inspection": ("inspect_recording",),
    "tfbank.metrics": ("score",),
    "tfbank.readers": ("Cohort", "read_recording", "read_recordings"),
    "tfbank.recording": ("Recording",),
    "tfbank.report": ("write_report",),
    "tfbank.signals.flags": ("Flag",),
    "tfbank.simulation.people": ("simulate_cohort", "simulate_recording"),
    "tfbank.study.result": ("Study",),
    "tfbank.study.running": ("compare",),
}

if not TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'tfbank' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
