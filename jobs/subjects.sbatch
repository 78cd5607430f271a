#!/usr/bin/env bash
# One study for each subject, as a job array: task N runs the Nth study file.
#
#   sbatch --array=1-2 jobs/subjects.sbatch subject-a/study.toml subject-b/study.toml
#
# Activate the environment that has ncdcluster first. Each study needs a result store of its own. With
# kind = "local" it runs on its task's cores. If tasks are cut short, submit the array again.
#SBATCH --job-name=ncd-subjects
#SBATCH --output=ncd-subjects-%A-%a.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=02:00:00
#SBATCH --requeue
set -euo pipefail

task=${SLURM_ARRAY_TASK_ID:?add --array=1-N for N study files}
if ((task < 1 || task > $#)); then
    echo "there is no study file number $task; with $# of them, use --array=1-$#" >&2
    exit 2
fi
exec ncdcluster run "${!task}"
