"""What Windows does differently, tried here on working tables."""

import os
import sys
from types import SimpleNamespace

import pytest

from mosslike.cli import main
from mosslike.errors import shell_word
from mosslike.runtime import disk


def test_a_model_is_not_taken_for_a_pattern_of_file_names(tmp_path, monkeypatch, capsys):
    (tmp_path / "AB").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    shown = []
    for model in ("[A][B]", "A|B"):
        monkeypatch.setattr(sys, "argv", ["mosslike", "face", "czech", "--model", model])
        main(standalone_mode=False)
        shown.append(capsys.readouterr().out)
    assert shown[0] == shown[1] != ""


def test_a_file_that_is_open_for_a_moment_is_moved(tmp_path, monkeypatch):
    def replace(*_):
        if refusals:
            raise refusals.pop()

    monkeypatch.setattr(disk, "PATIENCE", (0, 0))
    monkeypatch.setattr("pathlib.Path.replace", replace)
    refusals = [PermissionError] * 5
    with pytest.raises(PermissionError):
        disk.move(tmp_path / "a", tmp_path / "b")
    disk.move(tmp_path / "a", tmp_path / "b")
    assert not refusals


@pytest.mark.parametrize(
    ("system", "words"),
    [("linux", [r"'C:\runs'", "'my runs'"]), ("win32", [r"C:\runs", '"my runs"'])],
)
def test_advice_is_quoted_for_the_users_shell(monkeypatch, system, words):
    monkeypatch.setattr("mosslike.errors.sys", SimpleNamespace(platform=system))
    assert [shell_word(r"C:\runs"), shell_word("my runs")] == words
