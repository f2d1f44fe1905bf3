"""What every part needs: errors, notices, progress, safe writing, memory, kernels and worker processes."""
