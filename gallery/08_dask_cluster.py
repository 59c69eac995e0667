"""Running on a Dask cluster.

Chains, folds and tiles of the map are Dask tasks. While a `Client` is open they run on its workers, and the code does
not change. For many machines, give the `Client` the address of your own scheduler.

Caveats: the data are synthetic, and so few that starting the workers takes longer than the work. It needs
``pip install "xexdf[distributed]"``. Workers on other machines need the same version of xexdf, and the grid's files
at the same path.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from dask.distributed import Client, LocalCluster, get_task_stream

import xexdf
from xexdf import validate


def main(output):
    output.mkdir(parents=True, exist_ok=True)
    grid, stations = xexdf.synthetic_case()
    pairs = grid.exdf.collocate(stations)

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, dashboard_address=None)
    with cluster, Client(cluster):
        with get_task_stream() as chains:
            fit = pairs.exdf.fit(chains=8, draws=500, seed=1)
        with get_task_stream() as folds:
            scores = validate.cross_validate(pairs, "exdf", blocks=2, seed=1)
        with get_task_stream() as tiles:
            cube = grid.exdf.predict(fit, quantiles=(), resolution=0.05, draws=100)
            cube[["expected_shortfall"]].exdf.to_netcdf(output / "synthetic_cluster.nc")
    print(fit)
    print(f"Held-out CRPS: {scores['pooled_crps'].item():.2f} {fit.units}")

    draw_timeline({"Chains": chains.data, "Folds": folds.data, "Prediction": tiles.data})
    plt.suptitle("Synthetic case: the tasks that each worker process ran")
    plt.savefig(output / "cluster.png", dpi=150)


def draw_timeline(stages):
    """A bar for each task, in its worker's row."""
    tasks = [task for stage in stages.values() for task in stage]
    workers = sorted({task["worker"] for task in tasks})
    start = min(task["startstops"][0]["start"] for task in tasks)
    figure, ax = plt.subplots(figsize=(7.5, 2.4), layout="constrained")
    for (name, stage), colour in zip(stages.items(), ["#0072B2", "#E69F00", "#009E73"], strict=True):
        print(f"{name}: {len(stage)} tasks on {len({task['worker'] for task in stage})} workers")
        rows = [workers.index(task["worker"]) for task in stage]
        spans = [task["startstops"][-1] for task in stage]
        lengths, starts = [span["stop"] - span["start"] for span in spans], [span["start"] - start for span in spans]
        ax.barh(rows, lengths, 0.7, starts, color=colour, edgecolor="white", linewidth=0.3, label=name)
    ax.set_yticks(range(len(workers)), [f"Worker {number + 1}" for number in range(len(workers))])
    ax.set_xlabel("Time (s)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)


if __name__ == "__main__":  # worker processes import this file, and must not start clusters of their own
    main(Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output"))
