"""Compiled numerics: arrays in, arrays out, in the letters of West and Harrison."""
