"""Speed and memory, as ratios to the peers within one run."""
