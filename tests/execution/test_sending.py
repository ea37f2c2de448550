import dask.local
import numpy as np
from dask.task_spec import List

from daskxi.execution import Runner, add_data, add_task
from daskxi.execution.sending import ready_to_send


def total(number, small, others):
    return number + small["offset"] + sum(part.sum() for part in others)


def test_tasks_carry_a_small_common_value_and_refer_to_a_large_or_rare_one(client):
    graph, keys = {}, [("inlining", k) for k in range(100)]
    small = add_data(graph, ("small", 0), {"offset": 7})
    large = add_data(graph, ("large", 0), np.ones(10**5))
    rare = add_data(graph, ("rare", 0), np.ones(3))
    for k, key in enumerate(keys):
        add_task(graph, key, total, k, small, List(large, *[rare] * (k == 0)))
    expected = [k + 7 + 10**5 + 3 * (k == 0) for k in range(100)]

    changed = ready_to_send(graph)
    assert changed[keys[0]].dependencies == {large.key, rare.key}
    assert changed[keys[1]].dependencies == {large.key}
    assert list(dask.local.get_sync(changed, keys)) == expected
    with Runner(scheduler=client) as runner:
        assert runner.run(graph, [*keys, small.key], "adding") == [*expected, {"offset": 7}]


def test_a_graph_is_not_hashed_on_its_way_to_a_cluster(client):
    class Unhashable:
        def __dask_tokenize__(self):
            raise AssertionError("hashed")

    graph = {}
    add_task(graph, ("unhashed", 0), bool, Unhashable())
    with Runner(scheduler=client) as runner:
        assert runner.run(graph, list(graph), "sending") == [True]
