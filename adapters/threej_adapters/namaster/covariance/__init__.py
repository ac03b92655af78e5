"""`NmtCovarianceWorkspace`: a short class for each version of the host, over shared state."""
