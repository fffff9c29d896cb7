"""Seeded work spread over the cores or a Dask cluster, and kept so that a long run can resume."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from joblib import Parallel, delayed

from bin_picking.errors import CellError, InputError
from bin_picking.lab.run_folder import RunFolder

Result = TypeVar("Result")

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    cluster: str | None = None  # A Dask scheduler's address; it takes the place of `jobs`.
    resume: Path | None = None  # Where finished results are kept.


def spread(
    work: Callable[[Any, int], Result],
    setup: Any,
    seeds: Sequence[int],
    workers: Workers,
    kind: type[Result],
) -> Iterator[Result]:
    """`work(setup, seed)` for each seed, in their order. `kind` is the results' dataclass."""
    folder = RunFolder(workers.resume, setup, kind) if workers.resume else None
    done = folder.finished(seeds) if folder else {}
    task, pending = partial(_tagged, work, setup), [seed for seed in seeds if seed not in done]
    if workers.cluster and pending:
        arrivals = _on_cluster(task, pending, workers.cluster)
    else:
        arrivals = Parallel(workers.jobs, return_as="generator_unordered")(
            map(delayed(task), pending)
        )
    for seed in seeds:
        while seed not in done:
            arrived, result = next(arrivals)
            done[arrived] = result
            if folder:
                folder.keep(arrived, result)
        yield done.pop(seed)
    next(arrivals, None)  # Lets the workers go.


def _tagged(work: Callable[[Any, int], Result], setup: Any, seed: int) -> tuple[int, Result]:
    return seed, work(setup, seed)


def _on_cluster(task: Callable[[int], Any], seeds: Sequence[int], address: str) -> Iterator[Any]:
    try:
        import distributed
    except ModuleNotFoundError:
        raise CellError(
            "no_dask", "--cluster needs Dask; install bin_picking with the extra [cluster]"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            raise CellError("no_workers", f"The Dask cluster at {address} has no workers.")
        futures = client.map(task, seeds, pure=False)
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise CellError("cluster_lost", f"The cluster did not finish: {error}") from None
