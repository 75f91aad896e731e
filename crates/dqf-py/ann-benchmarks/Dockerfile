FROM ann-benchmarks

# `maturin build --release --out FOLDER`, in a checkout of DQF, puts the wheel beside this file.
COPY ann_benchmarks/algorithms/dqf/dqf_ann-*.whl /tmp/
RUN pip install /tmp/dqf_ann-*.whl && python -c "import dqf"
