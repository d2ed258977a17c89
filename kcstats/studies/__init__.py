"""The simulator and the meta-studies."""
