"""Models that are written for one particle, as on paper, and from that work on whole clouds."""
