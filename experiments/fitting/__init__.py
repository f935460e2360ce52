"""One fit: its seeds, its clock and its outcome."""
