# From the top of a clone:  conda env create -f environment.yml
name: bayests
channels:
  - conda-forge
dependencies:
  - python>=3.12,<3.14
  - pip
  # PyMC 6 and nutpie come from pip, which then picks the NumPy and numba that they need.
  - pip:
      - pymc>=6.5,<7
      - nutpie>=0.16.11
      - --editable .[dev]
