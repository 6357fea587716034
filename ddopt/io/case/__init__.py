"""The TOML case file."""
