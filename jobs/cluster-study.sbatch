#!/bin/bash
# Runs configs/study/cluster.yaml, the sweep of docs/study.md that needs a cluster, on 1,024 ranks.
# Submit it from the top of the checkout:
#
#     source .venv-mpi/bin/activate
#     hpcring plan configs/study/cluster.yaml         # its cost in core-hours
#     sbatch --account=NAME jobs/cluster-study.sbatch [OUT.h5]
#
# Afterwards, on any machine: hpcring report results/cluster.h5 -o results/cluster
#SBATCH --job-name=hpcring-study
#SBATCH --ntasks=1024
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --output=hpcring-study-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

set -eo pipefail
output=${1:-results/cluster.h5}

# Load the modules with which you ran tools/setup-mpi.sh here, unless they are loaded when you submit:
# module load python openmpi hdf5

# A thousand ranks can take minutes to start from a shared file system, hence the margin.
exec hpcring submit --in-job configs/study/cluster.yaml -o "$output" --max-restarts 20 --writer mpio --margin 10m
