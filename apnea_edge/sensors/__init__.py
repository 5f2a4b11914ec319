"""Live sources and their wire protocols."""
