"""From the databases' servers to files in the cache."""
