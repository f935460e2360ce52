"""What a fitted model says of observations: those to come, and those that it has seen."""
