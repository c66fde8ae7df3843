"""The asv suite: time, peak memory and iteration counts."""
