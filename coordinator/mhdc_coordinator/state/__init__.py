"""What the coordinator keeps on disk: settings, certificates, sites, runs and the task queue."""
