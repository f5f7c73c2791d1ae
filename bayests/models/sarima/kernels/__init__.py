"""The compiled code of this family: arrays in, arrays out."""
