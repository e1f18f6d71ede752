"""Estimate the arterial pressure waveform from a fingertip PPG."""
