"""Running on SLURM: its commands, the job scripts, the workers' jobs and the driver's job."""
