"""What changes the viewer or the disk: each module keeps one part of them in step with the state."""
