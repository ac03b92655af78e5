"""What `install` was asked for. Adapters read it at each call."""

#: Give the true numbers where the host would not: above all, ignore Toeplitz requests.
exact = False
device = "cpu"
#: Write NaMaster's workspaces as their spectra alone.
compact_files = False
