"""Getting and reading query logs, from made-up files and a loopback server."""

import gzip
import threading
from collections.abc import Iterator
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from query_logs import LogError, provide, read, without_personal

# The MD5 of "abc" is a test vector of RFC 1321.
SOURCE = {"download": "log.txt", "bytes": 3, "md5": "900150983cd24fb0d6963f7d28e17f72"}


@pytest.fixture
def address(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[str]:
    """Where `tmp_path` is served."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_log_is_downloaded_once(tmp_path: Path, address: str) -> None:
    published = tmp_path / "published"
    published.write_bytes(b"abc")
    source = {**SOURCE, "url": f"{address}/published"}
    assert provide(source, tmp_path / "downloads").read_bytes() == b"abc"
    published.unlink()
    assert provide(source, tmp_path / "downloads") == tmp_path / "downloads/log.txt"


@pytest.mark.parametrize(("content", "cause"), [(b"ab", "2 bytes, not 3"), (b"abd", "MD5"), (None, "404.*--log")])
def test_a_failed_download_leaves_no_file(tmp_path: Path, address: str, content: bytes | None, cause: str) -> None:
    if content:
        (tmp_path / "published").write_bytes(content)
    with pytest.raises(LogError, match=cause):
        provide({**SOURCE, "url": f"{address}/published"}, tmp_path / "downloads")
    assert not list(tmp_path.glob("downloads/*"))


def test_a_file_saved_by_hand_is_checked_and_left_in_place(tmp_path: Path) -> None:
    (tmp_path / "log.txt").write_bytes(b"abd")
    with pytest.raises(LogError, match="MD5"):
        provide(SOURCE, tmp_path)
    assert (tmp_path / "log.txt").exists()


@pytest.mark.parametrize(
    ("name", "content", "queries"),
    [
        (
            "topics.gz",
            gzip.compress(b"1:red  fox\n2:3:10 train\n3:\n4:red fox\n"),
            ["red fox", "3:10 train", "red fox"],
        ),
        ("log.txt", b"3:10 train\r\n\r\ncaf\xe9\r\n", ["3:10 train", "caf\ufffd"]),
        ("log.csv", b'text,category\r\n"Lost, or\nstolen?",card\r\nHi,other\r\n', ["Lost, or stolen?", "Hi"]),
    ],
)
def test_queries_are_read_in_order(tmp_path: Path, name: str, content: bytes, queries: list[str]) -> None:
    (tmp_path / name).write_bytes(content)
    assert read(tmp_path / name) == queries


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("empty.txt", b"\n", "holds no queries"),
        ("cut.gz", gzip.compress(b"red fox\n")[:-9], "cut.gz: "),
        ("other.csv", b"query\nred fox\n", "no column named text"),
    ],
)
def test_a_bad_log_is_refused(tmp_path: Path, name: str, content: bytes, cause: str) -> None:
    (tmp_path / name).write_bytes(content)
    with pytest.raises(LogError, match=cause):
        read(tmp_path / name)


def test_addresses_and_long_numbers_are_left_out() -> None:
    harmless = ["cars 1998 2004", "zip 90210"]
    personal = ["someone@example.com", "call 202-555-0100", "000 00 0000", "account 123456789"]
    assert without_personal(personal + harmless) == harmless
