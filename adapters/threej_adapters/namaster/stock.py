"""The host's own classes and functions, taken before any of them is replaced."""

import pymaster

Workspace = pymaster.NmtWorkspace
