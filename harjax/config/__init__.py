"""The config schema, and reading it from YAML."""
