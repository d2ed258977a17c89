"""Settings: the configuration, the manifests and the shipped files."""
