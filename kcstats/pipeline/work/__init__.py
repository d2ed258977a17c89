"""The stages' functions. They lie in separate modules, since a stage is keyed by what its module imports."""
