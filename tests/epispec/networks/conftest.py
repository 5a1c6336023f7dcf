from tests.epispec.files.conftest import write

__all__ = ["write"]
