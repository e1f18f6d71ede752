"""From a PPG and a model to a pressure waveform, offline or as a stream."""
