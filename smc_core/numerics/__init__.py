"""The tricks that make the filters fast, each tested beside a plain version."""
