"""A LangChain vector store. Needs the `langchain` extra."""

from dqf.langchain._store import DQFVectorStore

__all__ = ["DQFVectorStore"]
