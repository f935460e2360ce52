#!/bin/bash
# sbatch study.sbatch STUDY [OPTIONS], with `smclab` on your PATH.
# If the time runs out, submit the same line again, and the study goes on.
#SBATCH --job-name=smclab
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00

# The home must outlast the job, and only one job can hold it at a time.
# Give each job that runs beside another a --home of its own, which replaces this one.
exec smclab run --slurm --home smclab-home "$@"
