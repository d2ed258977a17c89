"""The settings: the configuration, the manifests of comparisons, and the files that are shipped with them."""
