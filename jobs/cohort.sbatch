#!/usr/bin/env bash
# A cohort from its recordings to its report, in one job.
#
#   sbatch jobs/cohort.sbatch study.toml RECORDINGS... [ingest's options, such as --pattern]
#
# Activate the environment that has ncdcluster first. The study must have data = "eeg/*.zarr" and the default
# results, as configs/cohort.toml does. This job is its driver, and [cluster] says where the workers run. If the
# job is cut short, submit it again: subjects and draws that are done are kept.
#SBATCH --job-name=ncd-cohort
#SBATCH --output=ncd-cohort-%j.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

study=${1:?give the study file, and then the recordings}
folder=$(dirname -- "$study")
shift
# Exit code 1 means that some subjects failed. They are named in the log, and the rest go on.
ncdcluster ingest "$@" --by-subject --out "$folder/eeg" || (($? == 1))
ncdcluster run "$study"
ncdcluster report "$folder/results.zarr" --out "$folder/report.html" --overwrite
