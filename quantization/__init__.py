"""Calibration, int8 for each format, and the parity gate."""
