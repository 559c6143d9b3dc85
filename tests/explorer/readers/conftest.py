from itertools import count

import pytest


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file whose name gives no hint of its format."""
    numbers = count()

    def write(content, name=None):
        path = tmp_path / (name or f"file{next(numbers)}")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
