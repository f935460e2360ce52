"""Users' own code: finding it, running it and checking it."""
