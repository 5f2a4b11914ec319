"""Architectures, data sets, training, evaluation, recipes and the shipped bundles."""
