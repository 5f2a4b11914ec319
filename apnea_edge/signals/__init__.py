"""Causal front ends: samples in, evenly spaced integer traces out."""
