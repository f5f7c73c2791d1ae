"""An editor can tell what a public function takes, and which fit a model gives."""

import importlib
import inspect
import re
from typing import Any

import pytest

from tests.support import ROOT
from tests.test_public import MODULES, results


def public_functions():
    """Yield each exported function, and each public method of an exported class or a result."""
    modules = [importlib.import_module(f"bayests{suffix}") for suffix in MODULES]
    exported = [getattr(module, name) for module in modules for name in module.__all__]
    for thing in [*exported, *results()]:
        if inspect.isfunction(thing):
            yield thing
        elif inspect.isclass(thing) and thing.__module__.startswith("bayests"):
            for name in dir(thing):
                member = inspect.unwrap(getattr(thing, name, None))
                public = name[0] != "_" or name in ("__init__", "__call__", "__getitem__")
                if public and (inspect.isfunction(member) or inspect.ismethod(member)):
                    yield member


def untyped(function):
    """Name the parameters that take anything. What is only passed on, by * or **, may do so."""
    return [
        f"{function.__module__}.{function.__qualname__}({name})"
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and name[0] != "_"
        and re.search(r"(^|\| |Optional\[)(typing\.)?Any\b", str(parameter.annotation))
    ]


def test_no_public_parameter_is_annotated_any():
    ours = {f for f in public_functions() if f.__module__.startswith("bayests")}
    assert len(ours) > 100
    assert sorted(name for function in ours for name in untyped(function)) == []


def test_such_a_parameter_is_found():
    def planted(a: Any, b: "Any", c: Any | None, d: dict[str, Any], e: int, **options: Any): ...

    assert [name[-2] for name in untyped(planted)] == ["a", "b", "c"]


@pytest.mark.slow
def test_mypy_knows_which_fit_a_model_gives(tmp_path, monkeypatch):
    from mypy import api

    (tmp_path / "user.py").write_text(
        "import bayests as bt\n"
        "y = [0.1, -0.2, 0.3]\n"
        "bt.GARCH(errors='student').fit(y, seed=1).volatility()\n"
        "bt.RandomWalk().fit(y).volatility()\n"
    )
    monkeypatch.chdir(ROOT)
    errors = [
        line for line in api.run([str(tmp_path / "user.py")])[0].splitlines() if "error:" in line
    ]
    assert len(errors) == 1, errors
    assert re.search(r'user.py:4: error: "\w+" has no attribute "volatility"', errors[0])
