"""The parser's tables in the cache on disk."""

from kermack.formats.language import syntax


def test_the_tables_are_built_once_and_again_if_damaged(monkeypatch, tmp_path):
    monkeypatch.setenv("KERMACK_CACHE", str(tmp_path))
    parsers = [syntax._parser.__wrapped__() for _ in range(2)]
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    parsers.append(syntax._parser.__wrapped__())
    assert [each.source_path == "<deserialized>" for each in parsers] == [False, True, False]
    assert len({each.parse("S -> I : -β*S^2/(1 + I[a])") for each in parsers}) == 1
