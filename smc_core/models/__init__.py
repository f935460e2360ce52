"""State-space models. Each is a NamedTuple of parameters whose methods act on a whole cloud."""
