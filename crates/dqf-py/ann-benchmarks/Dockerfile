# Builds DQF from its source distribution. In a checkout of DQF, this puts one beside the copy of this file:
#
#     maturin sdist --out "$ANN/ann_benchmarks/algorithms/dqf"

FROM rust:1-slim AS toolchain

# Compiled on the harness's own image, so that the wheel fits its C library and its Python.
FROM ann-benchmarks AS build
COPY --from=toolchain /usr/local/cargo /usr/local/cargo
COPY --from=toolchain /usr/local/rustup /usr/local/rustup
ENV CARGO_HOME=/usr/local/cargo RUSTUP_HOME=/usr/local/rustup PATH=/usr/local/cargo/bin:$PATH
COPY ann_benchmarks/algorithms/dqf/dqf_ann-*.tar.gz /tmp/source/
RUN pip wheel --no-deps --wheel-dir /tmp/wheels /tmp/source/dqf_ann-*.tar.gz

FROM ann-benchmarks
COPY --from=build /tmp/wheels /tmp/wheels
RUN pip install /tmp/wheels/dqf_ann-*.whl && python -c "import dqf"
