"""The live night: its loop, clocks, nights folder and outputs."""
