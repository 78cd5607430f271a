#!/usr/bin/env bash
# The full grid. This job is only the driver: the study's [cluster] section asks for the workers' jobs.
#
#   sbatch jobs/grid.sbatch configs/slurm.toml
#
# Activate the environment that has ncdcluster first. `ncdcluster submit` does the same without this file,
# which is for sites that need more lines here.
#SBATCH --job-name=ncd-grid
#SBATCH --output=ncd-grid-%j.log
#SBATCH --open-mode=append
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

exec ncdcluster run "${1:?give the study file}" --hand-over
