#!/usr/bin/env python3
"""Search text by meaning, with all-MiniLM-L6-v2.

    pip install onnxruntime 'tokenizers>=1' huggingface_hub
    python semantic_search.py "delete a folder and everything in it" [--text FILE] [--index FILE]

It searches the lines of --text, or else the docstrings of part of Python's standard library. With --index the texts
are embedded once and kept in that file. The first run downloads the model, about 90 MB.
"""

import argparse
import importlib
import inspect
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from tokenizers import Padding, Tokenizer, Truncation

import dqf

MODEL = "Xenova/all-MiniLM-L6-v2"
MODULES = ["base64", "heapq", "math", "os", "os.path", "random", "re", "shutil", "statistics", "tempfile", "textwrap"]
BATCH = 32


class Embedder:
    def __init__(self) -> None:
        self._tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile()
        self._model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))

    def __call__(self, texts: list[str]) -> np.ndarray:
        return np.vstack([self._batch(texts[start : start + BATCH]) for start in range(0, len(texts), BATCH)])

    def _batch(self, texts: list[str]) -> np.ndarray:
        encoded = self._tokenizer.encode_batch(texts, padding=Padding(), truncation=Truncation(256))
        ids, mask = np.array([each.ids for each in encoded]), np.array([each.attention_mask for each in encoded])
        tokens = self._model.run(None, {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids})[0]
        # The model's sentence vector is the mean of its tokens; under the cosine metric their sum is the same.
        return (tokens * mask[..., None]).sum(axis=1)


def library_docstrings() -> list[str]:
    texts = []
    for module in MODULES:
        for name, function in inspect.getmembers(importlib.import_module(module), inspect.isroutine):
            if not name.startswith("_") and (doc := inspect.getdoc(function)):
                opening = doc.split("\n\n")[0]
                texts.append(f"{module}.{name}: {' '.join(opening.split())}")
    return texts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("questions", nargs="+")
    parser.add_argument("--text", type=Path, help="a UTF-8 file with one passage a line")
    parser.add_argument("--index", type=Path, help="where to keep the index; if it exists, it is searched as it is")
    arguments = parser.parse_args()
    embed = Embedder()
    if arguments.index and arguments.index.exists():
        index = dqf.Index.load(arguments.index)
    else:
        lines = arguments.text.read_text(encoding="utf-8").splitlines() if arguments.text else library_docstrings()
        texts = [line for line in lines if line.strip()]
        if not texts:
            parser.error(f"{arguments.text} has no text")
        index = dqf.Index.build(embed(texts), labels=texts, metric="cosine")
        if arguments.index:
            index.save(arguments.index)
    for question in arguments.questions:
        ids, distances = index.search(embed([question])[0], k=min(3, len(index)))
        print(question)
        for text, distance in zip(index.labels(ids), distances, strict=True):
            print(f"  {1 - distance:.2f}  {text}")


if __name__ == "__main__":
    main()
