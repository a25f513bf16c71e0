import os
import tempfile
from pathlib import Path

import click

os.environ["MPI4PY_RC_INITIALIZE"] = "0"

from hpcring.observe.simulation import compile_kernels
from hpcring.sweep.provenance import cpu_model
from tools.benchmark import (
    fast,
    general,
    kernel,
    observables,
    records,
    schedule,
    search_schedule,
    sweeps,
    tables,
    tiers,
    transfer,
    typed,
)

PARTS = {
    "fortran": kernel.against_fortran,
    "avx2": kernel.with_avx2_alone,
    "libraries": kernel.against_libraries,
    "sizes": kernel.across_sizes,
    "threads": kernel.with_two_threads,
    "fast": fast.against_rk4,
    "fast-avx2": fast.with_avx2_alone,
    "fast-sizes": fast.at_other_sizes,
    "fast-threads": fast.with_threads_and_records,
    "fast-long": tiers.whole_runs,
    "fast-compile": tiers.compiling,
    "general": general.against_hypersync,
    "equations": typed.against_fortran,
    "heyoka": typed.against_heyoka,
    "small": typed.in_sweeps,
    "first": typed.fixed_costs,
    "typed-outliers": typed.with_outliers,
    "observables": observables.sampling,
    "lyapunov": observables.exponents,
    "stopping": observables.stopping,
    "records": records.in_time,
    "merge": records.merging,
    "ranks": sweeps.with_two_ranks,
    "large": sweeps.largest_ring,
    "many": sweeps.many_runs,
    "bulk": sweeps.bulk_records,
    "transfer": transfer.to_rank_0,
    "locking": sweeps.stopping_when_locked,
    "start": sweeps.starting,
    "tables": tables.long_series,
    "schedule": schedule.at_scale,
    "search": search_schedule.searching,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Measure all parts, or those named. Run nothing else meanwhile; all of it takes an hour."""
    compile_kernels()
    print(cpu_model())
    for name in parts or PARTS:
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory(prefix="hpcring-benchmark-") as folder:
            for line in PARTS[name](Path(folder)):
                print(f"  {line}", flush=True)


main()
