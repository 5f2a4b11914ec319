"""Measurement, and judgement against a device."""
