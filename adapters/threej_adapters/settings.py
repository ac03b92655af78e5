"""What `install` was asked for. Adapters read it at each call."""

#: Give the exact matrix where the host would not: above all, ignore Toeplitz requests.
exact = False
device = "cpu"
