"""Every public function, class and method has an example, which runs.

A method's example continues that of its class.
"""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from tests.support import ROOT

# Their examples compile a PyTensor graph, or sample for many seconds.
SLOW = """
Auto BEKK Bilinear ComponentFit ErrorsFit FactorGARCH FunctionalAR FunctionalARFit Model
MultivariateDLM MultivariateDLMFit MultivariateGARCH MultivariateGARCHFit Steps backtest_totals
from_pymc
""".split()  # noqa: SIM905


def documented():
    found = {name: getattr(bt, name) for name in bt.__all__}
    for path in re.findall(r"::: (\S+\.[A-Z]\w+)", (ROOT / "docs/api.md").read_text()):
        module, _, name = path.rpartition(".")
        found[name] = getattr(importlib.import_module(module), name)
    return {k: x for k, x in found.items() if inspect.isclass(x) or inspect.isfunction(x)}


def methods_of(owner):
    """Give its public methods, but for those that it inherits from a documented class."""
    others = [x for x in PUBLIC.values() if inspect.isclass(x) and x is not owner]
    inherited = {id(x) for base in others if base in owner.__mro__ for x in functions_in(base)}
    return [x for x in functions_in(owner) if id(x) not in inherited]


def functions_in(owner):
    return [x for name, x in inspect.getmembers(owner, inspect.isfunction) if name[0] != "_"]


PUBLIC = documented()


def test_each_states_its_parameters_and_its_result_and_has_an_example():
    classes = [x for x in PUBLIC.values() if inspect.isclass(x)]
    functions = [x for x in PUBLIC.values() if inspect.isfunction(x)]
    for function in functions + [x for owner in classes for x in methods_of(owner)]:
        signature, text = inspect.signature(function), function.__doc__
        assert ">>>" in text, function
        assert "Parameters\n" in text or set(signature.parameters) <= {"self"}, function
        assert "Returns\n" in text or signature.return_annotation in (None, "None"), function
    for model in (x for x in classes if issubclass(x, bt.Model | bt.Component)):
        assert "Parameters\n" in model.__doc__, model
        assert ">>>" in model.__doc__, model


def run(documented, variables):
    for example in doctest.DocTestParser().get_examples(documented.__doc__):
        if example.want:
            assert repr(eval(example.source, variables)) == example.want.strip()
        else:
            exec(example.source, variables)
    return variables


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k in SLOW)) for k in PUBLIC]
)
@pytest.mark.extended
def test_the_examples_run(name, tmp_path, monkeypatch, figures):
    import arviz as az
    import matplotlib.pyplot as plt
    import pymc as pm

    monkeypatch.chdir(tmp_path)
    variables = run(PUBLIC[name], {"bt": bt, "np": np, "pd": pd, "pm": pm, "az": az, "Path": Path})
    for method in methods_of(PUBLIC[name]) if inspect.isclass(PUBLIC[name]) else ():
        run(method, dict(variables))
        plt.close("all")
