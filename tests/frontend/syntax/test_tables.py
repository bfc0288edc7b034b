"""Where the parser's tables are kept between runs."""

import os

from ccdsl.frontend.syntax import grammar


def test_a_read_only_package_keeps_its_tables_in_the_cache_of_the_user(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(os, "access", lambda folder, _: tmp_path in folder.parents)
    built = grammar._lark.__wrapped__()
    stored = tmp_path / "ccdsl" / "ccm.lalr"
    written = stored.stat().st_mtime_ns
    assert len(grammar._lark.__wrapped__().rules) == len(built.rules)
    assert stored.stat().st_mtime_ns == written


def test_with_nowhere_to_write_the_tables_are_built_each_time(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert grammar._lark.__wrapped__().rules
    assert not list(tmp_path.rglob("*.lalr"))
