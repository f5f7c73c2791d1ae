"""The models that the backtest and growth benchmarks run over."""

NAMES = (
    "random-walk",
    "hierarchical-rcar",
    "dynamic-rcar",
    "local-level",
    "garch",
    "sv",
    "switching-variance",
)


def model(name):
    from bayests.analysis.presets import preset

    return preset(name)
