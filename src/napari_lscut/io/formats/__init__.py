"""One module for each format. `io.registry` lists them, and loads each only when a file needs it."""
