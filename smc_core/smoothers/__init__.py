"""Smoothers: each gives the states in the light of later observations too."""
