"""The speed targets. Each is a ratio of two things that are measured in turns, in one run."""
