"""What every layer uses: checks, threads, memory, progress and compilation."""
