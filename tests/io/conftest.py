import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes some messages as one file, and gives its path."""

    def saved(*messages, name="messages"):
        (tmp_path / name).write_bytes(b"".join(messages))
        return tmp_path / name

    return saved
