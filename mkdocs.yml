site_name: bayests
site_description: Bayesian time series in Python
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.tabs, toc.integrate]  # One sidebar leaves room for the code.
extra_css: [site.css]
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions:
  - md_in_html
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true, toc_depth: 3 }
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            inherited_members:  # from bases that have no entry of their own
              [combine, expected_shortfall, grid, maximum_likelihood, plot_weights, risk, value_at_risk, weights]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_labels: false
nav:
  - index.md
  - Tutorial: [tutorial.md, notebooks.md]
  - How-to guides: [files.md, dates.md, prices.md, fitting.md, diagnostics.md, comparing.md, evidence.md, updating.md, evenings.md, spectra.md, analyses.md, many-series.md, extending.md, pymc.md, calibration.md]
  - Models: [models.md, auto.md, random-coefficients.md, garch.md, stochastic-volatility.md, correlations.md, dlm.md, general-dlm.md, multivariate-dlm.md, regression.md, glm.md, sequential.md, sarima.md, regimes.md, nonlinear.md, bvar.md, cointegration.md]
  - Reference: [api.md, verdict.md, speed.md, limits.md, storage.md, architecture.md]
not_in_nav: notebooks/*.md
