"""Installing on a system that objdb does not support says so."""

import runpy
import sys

import pytest

from tests.documentation import PROJECT


def test_windows_is_refused_in_one_sentence_that_names_wsl(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(SystemExit, match=r"^objdb does not support Windows yet[^.]* WSL[^.]*\.$"):
        runpy.run_path(str(PROJECT / "setup.py"))
