"""Query logs, downloaded from where they are published or read from a local copy. None is kept in this repository."""

import csv
import gzip
import hashlib
import http.client
import io
import re
import urllib.request
import zlib
from pathlib import Path
from typing import Any

SILENCE_S = 30
GZIP_MAGIC = b"\x1f\x8b"
TOPIC_NUMBER = re.compile(r"\d+:")
# An e-mail address, a number as long as an account's, or one grouped like a telephone or social security number.
PERSONAL = re.compile(r"@|\d{9}|\d{3}[ .-]?\d{3}[ .-]?\d{4}|\d{3}[ .-]\d{2}[ .-]\d{4}")


class LogError(Exception):
    """A log that cannot be had or used."""


def provide(source: dict[str, Any], downloads: Path) -> Path:
    """The file of one of the catalogue's `logs`, downloaded unless it is there already."""
    file = downloads / source["download"]
    if file.exists():
        check(file.read_bytes(), source, str(file))
        return file
    try:
        with urllib.request.urlopen(source["url"], timeout=SILENCE_S) as response:
            content = response.read()
    except (OSError, http.client.HTTPException) as error:
        raise LogError(f"{source['url']}: {error}; save that file as {file}, or name a copy with --log") from error
    check(content, source, source["url"])
    downloads.mkdir(parents=True, exist_ok=True)
    part = file.with_name(f"{file.name}.part")
    part.write_bytes(content)
    return part.replace(file)


def check(content: bytes, source: dict[str, Any], origin: str) -> None:
    if "bytes" in source and len(content) != source["bytes"]:
        raise LogError(f"{origin} has {len(content)} bytes, not {source['bytes']}")
    md5 = hashlib.md5(content, usedforsecurity=False).hexdigest()
    if "md5" in source and md5 != source["md5"]:
        raise LogError(f"{origin} has the MD5 {md5}, not {source['md5']}")


def read(file: Path) -> list[str]:
    """The queries in order: the `text` column of a CSV file, or else one a line. Either may be gzipped."""
    content = file.read_bytes()
    try:
        if content.startswith(GZIP_MAGIC):
            content = gzip.decompress(content)
        # Search logs hold stray bytes of other encodings.
        text = content.decode("utf-8-sig", errors="replace")
        queries = text_column(text) if ".csv" in file.suffixes else lines(text)
    except (gzip.BadGzipFile, EOFError, zlib.error, csv.Error) as error:
        raise LogError(f"{file}: {error}") from error
    queries = [" ".join(query.split()) for query in queries if query.strip()]
    if not queries:
        raise LogError(f"{file} holds no queries")
    return queries


def text_column(text: str) -> list[str]:
    table = csv.DictReader(io.StringIO(text, newline=""), restval="")
    if "text" not in (table.fieldnames or []):
        raise csv.Error("there is no column named text")
    return [row["text"] for row in table]


def lines(text: str) -> list[str]:
    found = [line for line in text.split("\n") if line.strip()]
    # TREC numbers every line. Where only some look numbered, they are queries such as "3:10 to yuma".
    if all(TOPIC_NUMBER.match(line) for line in found):
        return [line.split(":", 1)[1] for line in found]
    return found


def without_personal(queries: list[str]) -> list[str]:
    return [query for query in queries if not PERSONAL.search(query)]
