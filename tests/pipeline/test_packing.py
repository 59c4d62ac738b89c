from graphlib import TopologicalSorter

from hypothesis import given
from hypothesis import strategies as st

from qdesn.pipeline.packing import pack
from qdesn.pipeline.plan import PendingTask


def task(number, rule, seconds, upstream=()):
    return PendingTask(rule, "", {}, str(number), upstream=[*map(str, upstream)], seconds=seconds)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.floats(0.01, 4), st.randoms()), max_size=60),
    st.integers(1, 8),
)
def test_every_task_is_in_one_job_of_its_rule_and_no_job_waits_on_itself(specs, cores):
    tasks = [
        task(number, f"rule{rule}", seconds, rng.sample(range(number), min(number, 2)))
        for number, (rule, seconds, rng) in enumerate(sorted(specs, key=lambda spec: spec[0]))
    ]
    jobs = pack(tasks, cores)
    assert sorted(each.path for job in jobs for each in job) == sorted(each.path for each in tasks)
    assert all(len({each.rule for each in job}) == 1 for job in jobs)
    job_of = {each.path: number for number, job in enumerate(jobs) for each in job}
    waits = {
        n: {job_of[path] for each in job for path in each.upstream} for n, job in enumerate(jobs)
    }
    assert len([*TopologicalSorter(waits).static_order()]) == len(jobs)


def test_short_tasks_share_jobs_and_long_ones_do_not():
    assert len(pack([task(n, "fit", 0.1) for n in range(7)], cores=8)) == 1
    assert len(pack([task(n, "fit", 0.5) for n in range(1000)], cores=2)) == 10
    assert len(pack([task(n, "fit", 5) for n in range(7)], cores=2)) == 7
