"""The crash-safe store of a night's samples."""
