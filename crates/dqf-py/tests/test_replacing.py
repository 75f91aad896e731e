import os

import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding

from dqf._native import Replacing
from dqf.langchain import DQFVectorStore


def test_the_file_changes_only_when_the_block_ends_well(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), Replacing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert file.closed
    assert list(tmp_path.iterdir()) == [path]

    with Replacing(path) as file:
        file.write(b"new")
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"
    assert list(tmp_path.iterdir()) == [path]


def test_a_missing_folder_is_an_error_that_names_the_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="wanted"), Replacing(tmp_path / "missing" / "wanted"):
        pass


@pytest.mark.skipif(os.name != "posix", reason="needs modes and symbolic links")
def test_a_langchain_store_keeps_the_mode_and_the_link(tmp_path):
    embedding = DeterministicFakeEmbedding(size=4)
    target = tmp_path / "store"
    target.touch(mode=0o600)
    link = tmp_path / "link"
    link.symlink_to(target)

    DQFVectorStore.from_texts(["text"], embedding, ids=["a"]).save(link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert DQFVectorStore.load(target, embedding).get_by_ids(["a"])[0].page_content == "text"
