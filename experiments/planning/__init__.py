"""From a study's spec to its cells."""
