"""The advice on installing an extra repeats the way in which varqc was installed."""

import shlex

import pytest

from varqc import _extras


def advice(monkeypatch, **origin):
    monkeypatch.setattr(_extras, "_origin", lambda: origin)
    pip, install, *arguments = shlex.split(_extras.install_command("wmo"))
    assert (pip, install) == ("pip", "install")
    return arguments


def test_a_clone_stays_editable_if_it_was(monkeypatch, tmp_path):
    clone = tmp_path / "my clone"
    clone.mkdir()
    assert advice(monkeypatch, url=clone.as_uri(), dir_info={}) == [f"{clone}[wmo]"]
    editable = advice(monkeypatch, url=clone.as_uri(), dir_info={"editable": True})
    assert editable == ["-e", f"{clone}[wmo]"]


@pytest.mark.parametrize(
    ("url", "advised"),
    [("file:///code/varqc", "file://localhost/code/varqc"), ("https://example.org/v.git",) * 2],
)
def test_a_git_url_keeps_its_commit(monkeypatch, url, advised):
    found = advice(monkeypatch, url=url, vcs_info={"vcs": "git", "commit_id": "abc123"})
    assert found == [f"varqc[wmo] @ git+{advised}@abc123"]


def test_a_source_that_is_gone_or_unknown_gives_the_bare_name(monkeypatch, tmp_path):
    assert advice(monkeypatch, url=(tmp_path / "deleted.whl").as_uri()) == ["varqc[wmo]"]
    assert advice(monkeypatch) == ["varqc[wmo]"]
