from pathlib import Path
from types import SimpleNamespace

from livepath_daemon.replica.rebuild import Schedule
from livepath_daemon.settings import Settings

SETTINGS = Settings(data=Path(), rebuild_after=100, rebuild_interval_seconds=1000)


def stats(buffered_events=1, needs_rebuild=False):
    return SimpleNamespace(buffered_events=buffered_events, needs_rebuild=needs_rebuild)


def starts(seconds_each, ok, until):
    """When rebuilds begin, if one is always wanted."""
    schedule, now, times = Schedule(SETTINGS), 0, []
    while now < until:
        if schedule.reason(now, stats(needs_rebuild=True), changed=True, far_behind=False):
            times.append(now)
            now += seconds_each
            schedule.ended(now, seconds_each, ok=ok)
        else:
            now += 1
    return times


def test_the_age_of_a_buffer_counts_from_its_first_change():
    schedule = Schedule(SETTINGS)
    assert not schedule.reason(0, stats(0), changed=False, far_behind=False)
    assert not schedule.reason(5000, stats(), changed=True, far_behind=False)
    assert not schedule.reason(5999, stats(), changed=True, far_behind=False)
    assert schedule.reason(6000, stats(), changed=True, far_behind=False)


def test_a_graph_that_has_not_changed_is_not_built_again():
    assert not Schedule(SETTINGS).reason(0, stats(0, True), changed=False, far_behind=False)


def test_far_behind_the_log_only_age_starts_a_rebuild():
    schedule = Schedule(SETTINGS)
    assert not schedule.reason(0, stats(100, True), changed=True, far_behind=True)
    assert schedule.reason(1000, stats(100, True), changed=True, far_behind=True)


def test_rebuilds_take_at_most_a_third_of_the_time():
    assert starts(10, ok=True, until=100) == [0, 30, 60, 90]


def test_failed_rebuilds_back_off_but_never_give_up():
    assert starts(0, ok=False, until=200) == [0, 1, 3, 7, 15, 31, 63, 123, 183]
