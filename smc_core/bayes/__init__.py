"""Posteriors of static parameters."""
