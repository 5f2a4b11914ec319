"""The detector as a C library."""
