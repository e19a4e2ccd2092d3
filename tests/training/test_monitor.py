import pytest

from licjax.training import monitor


@pytest.mark.parametrize(("reading_s", "share", "warnings"), [(0, 0, 0), (3, 0.75, 1)])
def test_it_leaves_out_compilation_and_names_a_starved_run_once(
    monkeypatch, caplog, reading_s, share, warnings
):
    clock = [0]
    monkeypatch.setattr(monitor, "monotonic", lambda: clock[0])

    def batches():
        for step in range(100):
            clock[0] += reading_s
            yield step

    watch = monitor.Pace(batch_size=8)
    assert not watch.means()
    for step in watch.timed(batches()):
        clock[0] += 500 if step == 0 else 1
    assert tuple(watch.means().values()) == pytest.approx((8 / (1 + reading_s), share))
    assert caplog.text.count("waits for its input 75%") == warnings
