"""The models of a study, each with its data and its free parameters."""
