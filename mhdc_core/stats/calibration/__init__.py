"""One calibration fit: a source's rows against the target's summaries."""
