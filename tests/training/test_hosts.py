import socket

import jax
import pytest

from licjax.training.hosts import join_hosts, means_the_same_to_others, own_gpus


def slurm(tasks, node, index, visible):
    place = {"SLURM_STEP_TASKS_PER_NODE": tasks, "SLURM_NODEID": node, "SLURM_LOCALID": index}
    return place | ({"CUDA_VISIBLE_DEVICES": visible} if visible else {})


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, None),
        (slurm("1(x2)", "1", "0", "0,1,2,3"), []),
        (slurm("4(x2),1", "2", "0", None), []),
        (slurm("4(x2),1", "1", "3", "0,1,2,3"), [3]),
        (slurm("2", "0", "1", "4,5,6,7"), [2, 3]),
        (slurm("4", "0", "3", "0"), []),
        (slurm("2", "0", "1", "0,1") | {"SLURM_GPUS_PER_TASK": "2"}, []),
        (slurm("4", "0", "3", None), None),
        (slurm("1", "0", "0", "0,1") | {"JAX_LOCAL_DEVICE_IDS": "1"}, None),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "1", "OMPI_COMM_WORLD_LOCAL_RANK": "0"}, []),
    ],
)
def test_the_tasks_of_a_node_share_out_all_its_gpus(environment, expected):
    assert own_gpus(environment) == expected


@pytest.mark.parametrize(
    ("host", "address", "expected"),
    [
        ("node1", "127.0.1.1", False),
        ("node1", "192.0.2.1", True),
        ("localhost", "127.0.0.1", True),
        ("127.0.0.1", "127.0.0.1", True),
        ("[::1]", "::1", True),
    ],
)
def test_a_name_that_is_loopback_only_here_is_not_bound_to(monkeypatch, host, address, expected):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(0, 0, 0, "", (address, 0))])
    assert means_the_same_to_others(host) == expected


def test_jax_is_kept_from_swallowing_a_sigterm(monkeypatch):
    if "jax_enable_preemption_service" not in jax.config.values:
        pytest.skip("this JAX cannot turn its handler off")
    settings, joined_with = {}, {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **__: joined_with.update(settings))
    join_hosts("127.0.0.1:1", 2, 0)
    assert joined_with["jax_enable_preemption_service"] is False
