"""Runs the command line as ``python -m bayests``."""

from bayests.cli import main

main()
