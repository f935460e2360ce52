"""Estimators of static parameters."""
