"""Labelled nights."""
