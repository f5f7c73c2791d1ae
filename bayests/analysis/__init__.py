"""Reproducible analyses: what a TOML file or a command asks for, and carrying it out."""
