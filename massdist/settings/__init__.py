"""The TOML file: its sections, loading and checks."""
