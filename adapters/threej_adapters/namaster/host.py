"""The host's own classes, taken before any of them is replaced."""

from .._common.seams import original

Workspace = original("pymaster.NmtWorkspace")
CovarianceWorkspace = original("pymaster.NmtCovarianceWorkspace")
