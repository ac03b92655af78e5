"""Many kernels into a folder, alone or under MPI."""
