"""The public surface is pinned. To add to it: python -m tests.test_public"""

import dataclasses
import importlib
import inspect

import typer

import bayests as bt
from bayests._display import Displayed
from bayests._spec import Spec
from bayests.cli import app
from tests.support import ROOT

PINNED = ROOT / "tests" / "stored" / "public.txt"
MODULES = ["", ".datasets", ".distributions", ".errors", ".extend", ".priors"]
HOOKS = ("_ranges", "_defaults", "_conditioned", "_likelihood", "_observe", "_predict", "_states")


def arguments(function):
    signature = inspect.signature(function)
    plain = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name[0] != "_"
    ]
    return str(signature.replace(parameters=plain, return_annotation=signature.empty))


def members(name, kind, inherited=()):
    """Describe what a class adds to those that are described themselves."""
    known = {
        k
        for base in kind.__mro__[1:]
        if base in inherited or base.__module__[:7] != "bayests"
        for k in dir(base)
    }
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for key in sorted(
        {*dir(kind)} - {*fields} if issubclass(kind, Spec) else {*dir(kind), *fields}
    ):
        public = key[0] != "_" or (kind is bt.Model and key in HOOKS)
        if public and (key not in known or inspect.isfunction(vars(kind).get(key))):
            member = getattr(kind, key, None)
            yield f"{name}.{key}{arguments(member) if inspect.isfunction(member) else ''}"


def results(kind=Displayed):
    return {own for child in kind.__subclasses__() for own in (child, *results(child))}


def surface():
    lines, shown = [], {kind for kind in results() if kind.__module__.startswith("bayests")}
    for module in (importlib.import_module(f"bayests{suffix}") for suffix in MODULES):
        for key in module.__all__:
            thing, name = getattr(module, key), f"{module.__name__}.{key}"
            opaque = isinstance(thing, type) and (thing in shown or issubclass(thing, Exception))
            opaque = opaque or (module.__name__ == "bayests.extend" and key != "kernel")
            lines.append(name + (arguments(thing) if callable(thing) and not opaque else ""))
            if isinstance(thing, type) and not opaque:
                lines += members(name, thing, (bt.Model, bt.Component))
    for kind in (kind for kind in shown if kind.__name__[0] != "_"):
        lines += members(kind.__name__, kind, (bt.Fit,))  # A method may move to another base.
    for name, command in typer.main.get_command(app).commands.items():
        lines += [f"bayests {name} {option.opts[0]}" for option in command.params]
    return sorted(lines)


def test_the_public_surface_is_the_pinned_one():
    assert surface() == PINNED.read_text().splitlines()


def test_the_citation_has_the_version():
    assert f"\nversion: {bt.__version__}\n" in (ROOT / "CITATION.cff").read_text()


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
