"""A store's file: a ZIP of the index and the documents, so that one rename replaces both. Nothing is pickled."""

import json
import zipfile
from pathlib import Path
from typing import Any

from langchain_core.documents import Document

from dqf import Index
from dqf._native import Replacing

_VERSION = 1
_DOCUMENTS = "documents.json"
_INDEX = "index.dqf"


def write(path: Path, settings: dict[str, Any], index: Index | None, documents: dict[int, Document]) -> None:
    rows = [(number, each.id, each.page_content, each.metadata) for number, each in documents.items()]
    for _, name, _, metadata in rows:
        if not _survives_json(metadata):
            raise ValueError(f"the metadata of document {name!r} cannot be saved as JSON: {metadata!r}")
    with Replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DOCUMENTS, json.dumps({"version": _VERSION, "settings": settings, "documents": rows}))
        if index is not None:
            archive.writestr(_INDEX, index.to_bytes())


def read(path: Path) -> tuple[dict[str, Any], Index | None, dict[int, Document]]:
    with path.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            saved = json.loads(archive.read(_DOCUMENTS))
            if saved["version"] != _VERSION:
                raise ValueError(f"its format is version {saved['version']}, and this release reads {_VERSION}")
            settings = {name: saved["settings"][name] for name in ("metric", "preset", "recall")}
            documents = {
                number: Document(text, id=name, metadata=metadata)
                for number, name, text, metadata in saved["documents"]
            }
            index = Index.from_bytes(archive.read(_INDEX)) if _INDEX in archive.namelist() else None
            if sorted(documents) != ([] if index is None else index.ids().tolist()):
                raise ValueError("its documents and vectors do not match")
        except (zipfile.BadZipFile, EOFError, LookupError, RuntimeError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a readable vector store: {error}") from error
    return settings, index, documents


def _survives_json(metadata: object) -> bool:
    """JSON quietly turns other keys into strings, which would change what a filter matches."""
    if isinstance(metadata, dict):
        return all(isinstance(key, str) and _survives_json(value) for key, value in metadata.items())
    if isinstance(metadata, list | tuple):
        return all(map(_survives_json, metadata))
    return isinstance(metadata, str | int | float | None)
