import pytest
from langchain_core.embeddings import Embeddings
from langchain_tests.integration_tests import VectorStoreIntegrationTests

from dqf.langchain import DQFVectorStore


class TestStandardSuite(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self):
        return DQFVectorStore(self.get_embeddings())


class Coordinates(Embeddings):
    """Reads a text as its own vector, so that the right answers are plain to see."""

    def embed_query(self, text):
        return [float(word) for word in text.split()]

    def embed_documents(self, texts):
        return [self.embed_query(text) for text in texts]


@pytest.fixture
def store():
    metadatas = [{"n": n, "odd": n % 2 == 1} for n in range(5)] + [{"n": "five"}]
    texts = [f"{n} 1" for n in range(6)]
    return DQFVectorStore.from_texts(texts, Coordinates(), metadatas, ids=list("abcdef"), metric="l2")


def names(documents):
    return "".join(document.id for document in documents)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ({}, "abcdef"),
        ({"odd": True}, "bd"),
        ({"odd": {"$ne": True}}, "acef"),
        ({"n": {"$gte": 1, "$lt": 3}}, "bc"),
        ({"n": {"$in": [4, "five"]}}, "ef"),
        ({"$or": [{"n": 0}, {"$and": [{"odd": True}, {"n": {"$gt": 1}}]}]}, "ad"),
        ({"$not": {"n": {"$nin": [2]}}}, "c"),
        ({"absent": None}, ""),
        (lambda document: document.page_content.startswith("4"), "e"),
    ],
)
def test_filters(store, condition, expected):
    assert names(store.similarity_search("0 1", k=6, filter=condition)) == expected


@pytest.mark.parametrize("condition", [{"n": {"$near": 1}}, {"$xor": []}, {"n": {"$in": "ab"}}, "n = 1"])
def test_a_malformed_filter_is_refused(store, condition):
    with pytest.raises(ValueError, match=r"filter|list"):
        store.similarity_search("0 1", filter=condition)


def test_scores_are_distances_and_relevance_is_cosine_similarity():
    store = DQFVectorStore.from_texts(["1 0", "3 4"], Coordinates())
    assert [score for _, score in store.similarity_search_with_score("2 0")] == pytest.approx([0, 0.4], abs=1e-6)
    assert [score for _, score in store.similarity_search_with_relevance_scores("2 0")] == pytest.approx([1, 0.6])


def test_marginal_relevance_skips_a_near_copy():
    store = DQFVectorStore.from_texts(["1 0.1", "1 0.11", "1 -0.5"], Coordinates(), ids=list("abc"))
    assert names(store.as_retriever(search_type="mmr", search_kwargs={"k": 2}).invoke("1 0")) == "ac"


def test_a_refused_call_changes_nothing(store):
    with pytest.raises(ValueError, match="row 1"):
        store.add_texts(["9 9", "nan 1"], ids=["a", "z"])
    with pytest.raises(ValueError, match="only ids"):
        store.delete(filter={"n": 1})
    with pytest.raises(ValueError, match="one string"):
        store.delete("abc")
    assert names(store.similarity_search("0 1", k=9)) == "abcdef"


def test_the_last_of_a_repeated_id_wins(store):
    store.add_texts(["7 7", "-1 1"], ids=["z", "z"])
    assert names(store.similarity_search("-1 1", k=9)) == "zabcdef"


def test_a_saved_store_comes_back_and_grows(store, tmp_path):
    store.delete(["b"])
    store.save(tmp_path / "store")
    loaded = DQFVectorStore.load(tmp_path / "store", Coordinates())
    assert loaded.similarity_search_with_score("0 1", k=9) == store.similarity_search_with_score("0 1", k=9)
    loaded.add_texts(["-1 1"], ids=["z"])
    assert names(loaded.similarity_search("-1 1", k=9)) == "zacdef"


def test_a_failed_save_leaves_the_old_file(store, tmp_path):
    store.save(tmp_path / "store")
    store.add_texts(["9 9"], [{"when": object()}], ids=["z"])
    with pytest.raises(ValueError, match="'z'"):
        store.save(tmp_path / "store")
    assert [path.name for path in tmp_path.iterdir()] == ["store"]
    assert names(DQFVectorStore.load(tmp_path / "store", Coordinates()).get_by_ids(["a", "z"])) == "a"


def test_a_damaged_file_is_refused_by_name(store, tmp_path):
    path = tmp_path / "store"
    store.save(path)
    path.write_bytes(path.read_bytes().replace(b"five", b"four"))
    with pytest.raises(ValueError, match="store is not a readable"):
        DQFVectorStore.load(path, Coordinates())
