"""Whole paths of the dynamic effects: their normal approximation, and what corrects it."""
