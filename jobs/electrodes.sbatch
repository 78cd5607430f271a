#!/usr/bin/env bash
# The electrode study, every electrode × 100 repeats, on the cores of one job. No study file is needed.
#
#   sbatch jobs/electrodes.sbatch eeg.zarr results.zarr
#
# Activate the environment that has ncdcluster first. If the job is cut short, submit it again.
#SBATCH --job-name=ncd-electrodes
#SBATCH --output=ncd-electrodes-%j.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --mem=4G
#SBATCH --time=00:30:00
set -euo pipefail

exec python - "${1:?give the segment store}" "${2:?give the path for the results}" <<'PYTHON'
import os
import sys

import ncdcluster

workers = int(os.environ["SLURM_CPUS_PER_TASK"])
data, results = sys.argv[1:]
study = ncdcluster.Study(data=data, results=results, electrodes={"repeats": 100}, cluster={"workers": workers})
electrodes = ncdcluster.run(study)["electrodes"].to_dataset().squeeze(["method", "session"], drop=True)
table = electrodes[["rank"]].assign(silhouette=electrodes["silhouette"].median("repeat")).to_pandas()
print(table.sort_values("rank").to_string())
sys.exit(1 if table["rank"].isna().any() else 0)
PYTHON
