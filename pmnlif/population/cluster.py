"""Running a job on a Dask cluster."""

import uuid
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress

from distributed import Client, KilledWorker, WorkerPlugin, as_completed, get_worker

from pmnlif.population.job import Job, Outcome

_KILLED = "Its workers kept dying, perhaps for want of memory. Give them more."


class _JobPlugin(WorkerPlugin):
    """The scheduler keeps a plugin, and gives it to any worker that joins or restarts.

    Scattered data would be lost with the workers that hold it.
    """

    def __init__(self, job: Job, units: Sequence[Hashable]) -> None:
        self.job, self.units = job, units


def _run(name: str, position: int) -> Outcome:
    plugin = get_worker().plugins[name]
    return plugin.job(plugin.units[position])


def run_on_cluster(
    job: Job, units: Sequence[Hashable], client: Client
) -> Iterator[tuple[Hashable, Outcome]]:
    """Yield each unit's outcome as it comes. Workers need no access to the user's files."""
    name = f"pmnlif-{uuid.uuid4().hex}"
    try:
        _send(client, name, _JobPlugin(job, units))
        suspects = []
        for position, outcome in _gather(client, name, range(len(units))):
            if outcome is _KILLED:
                suspects.append(position)
            else:
                yield units[position], outcome
        # Dask blames every task that a dying worker held, so each gets a hearing of its own.
        for position in suspects:
            yield from ((units[position], each) for _, each in _gather(client, name, [position]))
    finally:
        # The scheduler keeps even a plugin that failed to load, and new workers would die of it.
        with suppress(Exception):  # the cluster may be gone
            client.unregister_worker_plugin(name)


def _send(client: Client, name: str, plugin: _JobPlugin) -> None:
    try:
        client.register_plugin(plugin, name=name)
    except Exception as error:
        raise OSError(
            f"The cluster could not load the job ({error}). Its workers need the same pmnlif, "
            "and any module of yours that the model uses."
        ) from error


def _gather(client: Client, name: str, positions: Sequence[int]) -> Iterator[tuple[int, Outcome]]:
    futures = {client.submit(_run, name, at, pure=False): at for at in positions}
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = _KILLED
            except Exception as error:
                outcome = f"The cluster lost it: {type(error).__name__}: {error}"
            yield futures.pop(future), outcome
            future.release()
    finally:
        with suppress(Exception):
            client.cancel(list(futures))
