"""Recordings: spike times and stimuli, checked and binned."""
