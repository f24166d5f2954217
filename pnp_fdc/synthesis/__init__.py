"""Before the run: tubes, regions, certificates, and their cache."""
