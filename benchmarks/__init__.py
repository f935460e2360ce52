"""Measurements of speed, memory and accuracy. Every speed is a ratio within one run."""
