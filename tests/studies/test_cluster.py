"""Studies on a Dask cluster of two processes on loopback."""

import json
import os
import signal
from functools import partial

import joblib
import networkx as nx
import pytest

from nx_invertibility.studies import erdos_renyi, invertibility_probability, trials
from nx_invertibility.studies.probability import finished_estimates
from nx_invertibility.studies.workers import counted_chunks

distributed = pytest.importorskip("distributed")

NETWORK = erdos_renyi(2000, 8, seed=1)


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard the scheduler serves its health, by default on port 8787.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            memory_limit=None,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def _many_chunks(monkeypatch):
    monkeypatch.setattr(trials, "_INPUTS_PER_CHUNK", 100)


def test_the_network_reaches_each_worker_once(client, tmp_path):
    class Logged(trials.NetworkTrials):
        def __setstate__(self, state):
            self.__dict__.update(state)
            self.log("arrived")

        def count(self, chunk):
            self.log("counted")
            return super().count(chunk)

        def log(self, event):
            with (tmp_path / str(os.getpid())).open("a") as file:
                file.write(f"{event}\n")

    rows = partial(
        finished_estimates, Logged(NETWORK, trials.Scheme(), 1), (5, 10), 400, None, False
    )
    with joblib.parallel_config(backend="dask"):
        remote = []
        for row in rows():
            client.amm.run_once()  # which drops the copies that no task needs just now
            remote.append(row)
    assert "nx-invertibility" not in str(client.run(lambda dask_worker: list(dask_worker.plugins)))
    logs = [(tmp_path / str(pid)).read_text().split() for pid in client.run(os.getpid).values()]
    assert [log.count("arrived") for log in logs] == [1, 1]
    assert sum(log.count("counted") for log in logs) == 32
    assert all("counted" in log for log in logs)
    assert remote == list(rows())


def test_an_ensemble(client):
    run = partial(invertibility_probability, lambda s: erdos_renyi(99, 6, seed=s), [1, 5], seed=1)
    with joblib.parallel_config(backend="dask"):
        remote = run()
    assert remote.equals(run())


def test_a_worker_s_error_comes_back(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(ValueError, match="impossible"):
        invertibility_probability(lambda seed: nx.path_graph(3), 2)


def test_the_command_takes_a_scheduler(client, cli, tmp_path):
    nx.write_edgelist(NETWORK.to_networkx(), tmp_path / "g.txt", data=False)
    words = "study", tmp_path / "g.txt", "--seed", 1, "--json"
    with distributed.get_task_stream(client) as stream:
        status, out, _ = cli(*words, "--scheduler", client.scheduler.address)
    assert status == 0
    assert any("_count" in str(task["key"]) for task in stream.data)
    assert json.loads(out) == json.loads(cli(*words)[1])


@pytest.mark.parametrize("victims", [1, 2])
def test_workers_are_killed_in_mid_run(client, victims):
    client.wait_for_workers(2)
    pids = list(client.run(os.getpid).values())
    study = trials.NetworkTrials(NETWORK, trials.Scheme(), 1)

    def chunks_with_a_kill(sizes, samples):
        # joblib asks for chunks as earlier ones finish, so most of the work is still to come.
        for place, chunk in enumerate(study.chunks(sizes, samples)):
            if place == 30:
                for pid in pids[:victims]:
                    os.kill(pid, signal.SIGKILL)
            yield chunk

    sizes = tuple(range(1, 21))
    with joblib.parallel_config(backend="dask"):
        remote = list(counted_chunks(study, chunks_with_a_kill(sizes, 300), None))
    assert remote == list(counted_chunks(study, study.chunks(sizes, 300), 1))
    assert not set(pids[:victims]) & set(client.run(os.getpid).values())
