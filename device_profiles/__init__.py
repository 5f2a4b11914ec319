"""One TOML file per device, and their loader."""
