"""File readers and writers, and the simulated night."""
