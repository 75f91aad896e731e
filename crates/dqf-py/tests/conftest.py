import loopback
import pytest
from truth import points

import dqf

# These start Ray, so they are collected only in the namespace that test_ray.py makes for them.
collect_ignore = [] if loopback.is_sealed() else ["sealed"]


@pytest.fixture(scope="session")
def base():
    return points(1_000)


@pytest.fixture(scope="session")
def queries():
    return points(200, seed=1)


@pytest.fixture(scope="session")
def built(base):
    return dqf.Index.build(base).to_bytes()


@pytest.fixture
def index(built):
    return dqf.Index.from_bytes(built)
