"""The rules of docs/architecture.md that the import contracts cannot state."""

import ast
import collections

import pytest

from tests.support import ROOT

SOURCE = ROOT / "bayests"
NAMED_TUPLE_METHODS = {"_replace", "_asdict", "_fields"}


def nodes(folder):
    return [(path, node) for path in folder.rglob("*.py") for node in ast.walk(parsed(path))]


def parsed(path):
    return ast.parse(path.read_text())


def foreign_private_members(folder):
    """List each underscored member that a package reads, and does not itself define."""
    defined, read = set(NAMED_TUPLE_METHODS), []
    for path, node in nodes(folder):
        match node:
            case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
                defined.add(name)
            case ast.Attribute(attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self")):
                pass
            case ast.Attribute(attr=name) if name[0] == "_" and name[-1] != "_":
                read.append((name, f"{path.name}:{node.lineno}"))
    return [f"{name} in {place}" for name, place in read if name not in defined]


@pytest.mark.parametrize(
    "package", ["evaluation", "analysis", "calibration", "many", "report", "cli"]
)
def test_a_package_reads_no_private_member_of_another(package):
    assert foreign_private_members(SOURCE / package) == []


def test_such_a_read_is_found(tmp_path):
    (tmp_path / "planted.py").write_text("def fit(model, data):\n    return model._sample(data)\n")
    assert foreign_private_members(tmp_path) == ["_sample in planted.py:2"]


def test_a_class_name_has_one_meaning():
    names = [node.name for _, node in nodes(SOURCE) if isinstance(node, ast.ClassDef)]
    assert [name for name, n in collections.Counter(names).items() if n > 1] == []
