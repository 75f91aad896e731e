#!/usr/bin/env bash
# Installs the committed HEAD in each way that a user can, outside the checkout, and searches with what it installed.
#
#     install_check.sh [--release] [WORKLOAD] [wheel] [git] [command] [crate] [package]
#
# Without step names it runs them all. WORKLOAD is a folder whose test.fvecs gives the vectors; without it they are
# random. It compiles with the dev profile; --release uses the slower one that users get. PYTHON names the interpreter.
set -euo pipefail

repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
revision=$(git -C "$repository" rev-parse HEAD)
python=${PYTHON:-python3}
profile=dev workload="" steps=()
for argument in "$@"; do
    case $argument in
        --release) profile=release ;;
        wheel | git | command | crate | package) steps+=("$argument") ;;
        *) workload=$(cd "$argument" && pwd) ;;
    esac
done
((${#steps[@]})) || steps=(wheel git command crate package)

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git init --quiet source
git -C source fetch --quiet "$repository" "$revision"
git -C source checkout --quiet -B main FETCH_HEAD
url="file://$scratch/source"
# Steps and runs share compiled third-party crates; ours are compiled anew from each fresh copy. The checkout's own
# target folder would mistake those copies for its sources.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$repository/target}/install-check
# As in the workspace, whose profile does not reach the user's crate or the packaged ones.
export CARGO_PROFILE_DEV_DEBUG=false CARGO_INCREMENTAL=0
export MATURIN_PEP517_ARGS="--profile $profile"
export PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONPATH

"$python" - "$workload" <<'PYTHON'
import random, struct, sys
from pathlib import Path

if sys.argv[1]:
    data = Path(sys.argv[1], "test.fvecs").read_bytes()
    data = data[: 1000 * 4 * (1 + struct.unpack_from("<i", data)[0])]
else:
    random.seed(0)
    data = b"".join(struct.pack("<i16f", 16, *(random.random() for _ in range(16))) for _ in range(1000))
Path("vectors.fvecs").write_bytes(data)
PYTHON

search_with_command() {
    "$1" build vectors.fvecs -o "$2.dqf"
    "$1" search "$2.dqf" vectors.fvecs -k 1 --recall 1 >"$2.csv"
    # Each vector must find itself.
    awk -F, 'NR > 1 && $1 == $3 { found++ } END { exit !(found > 0 && found == NR - 1) }' "$2.csv"
}

# Every environment takes the same path, since PyO3 is compiled again whenever the interpreter's path changes.
clean_environment() {
    "$python" -m venv --clear venv
}

install_and_search() {
    clean_environment
    venv/bin/pip install --quiet --no-compile "$2"
    venv/bin/python - <<'PYTHON'
import dqf

vectors, _, _ = dqf.read_vectors("vectors.fvecs")
ids, _ = dqf.Index.build(vectors).search(vectors, k=1, recall=1)
assert ids.ravel().tolist() == list(range(len(vectors)))
PYTHON
    search_with_command venv/bin/dqf "$1"
}

check_wheel() {
    clean_environment
    venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./source
    install_and_search from-wheel wheels/dqf_ann-*-abi3-*.whl
}

check_git() {
    install_and_search from-git "git+$url"
}

check_command() {
    cargo install --quiet --profile "$profile" --root installed --git "$url" dqf-cli
    search_with_command installed/bin/dqf from-cargo
}

check_crate() {
    cargo new --quiet --vcs none user
    cargo add --quiet --manifest-path user/Cargo.toml --git "$url" dqf
    awk '/^```/ { inside = ($0 == "```rust"); next } inside' source/README.md >user/src/main.rs
    cargo run --quiet --profile "$profile" --manifest-path user/Cargo.toml
}

check_package() {
    (cd source && cargo package --quiet --workspace)
}

for step in "${steps[@]}"; do
    "check_$step"
    echo "ok: $step"
done
