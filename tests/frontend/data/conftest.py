import pytest

from ccdsl.diagnostics import InputError


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(content):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return "t.csv"

    return save


@pytest.fixture
def diagnostic():
    def run(action):
        with pytest.raises(InputError) as raised:
            action()
        return raised.value.diagnostics[0]

    return run
