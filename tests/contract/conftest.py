import pytest

from tests.contract.case import Case


def pytest_itemcollected(item):
    """Mark the tests that a row names as slow for it."""
    case = getattr(item, "callspec", None) and item.callspec.params.get("case")
    if not isinstance(case, Case) or item.path.name == "test_graphs.py":
        return
    if case.slow is True or any(word in item.originalname for word in case.slow):
        item.add_marker(pytest.mark.slow)
