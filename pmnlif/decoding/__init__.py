"""From spikes back to the stimulus."""
