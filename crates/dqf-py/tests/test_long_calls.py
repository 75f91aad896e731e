import signal
import threading

import pytest
import truth

import dqf

# Each takes many seconds if nothing stops it.
LONG_CALLS = {
    "build": lambda index, rows, **options: dqf.Index.build(rows, **options),
    "add": lambda index, rows, **options: index.add(rows, **options),
    "learn": lambda index, rows, **options: index.learn(rows, k=100, recall=0.99, **options),
    "search": lambda index, rows, **options: index.search(rows, effort=1_000, **options),
}


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    # A shell starts background jobs with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def many():
    return truth.points(500_000, seed=5)


@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=LONG_CALLS)
def test_ctrl_c_stops_a_long_call(index, many, call):
    reports = []

    def interrupt(*report):
        reports.append(report)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        call(index, many, progress=interrupt)
    assert len(reports) == 1
    assert len(index) == 1_000


def test_ctrl_c_needs_no_progress_callback(index, many):
    # The timer's thread can run only because the call has released the GIL.
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        index.add(many)
    assert len(index) == 1_000


def test_progress_is_reported_on_the_calling_thread(base):
    reports = []
    dqf.Index.build(base, progress=lambda *report: reports.append((threading.current_thread(), *report)))
    assert reports
    for thread, stage, done, total in reports:
        assert thread is threading.current_thread()
        assert stage
        assert 0 <= done <= total


def test_progress_true_draws_on_standard_error(base, capsys):
    dqf.Index.build(base, progress=False)
    assert capsys.readouterr() == ("", "")
    dqf.Index.build(base, progress=True)
    output, errors = capsys.readouterr()
    assert not output
    assert errors.endswith("100%\n")
