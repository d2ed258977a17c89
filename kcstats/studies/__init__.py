"""The simulator, and the studies of the criteria and methods. `kcstats.config.studies` lists the studies."""
