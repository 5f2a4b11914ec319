"""Windows, the detector, events and the night summary."""
