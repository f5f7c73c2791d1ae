import pytest


@pytest.fixture
def python_mode():
    """Run PyTensor graphs without compiling them."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
