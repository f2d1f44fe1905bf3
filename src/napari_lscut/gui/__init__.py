"""The napari plugin. The worker imports this package too, so it loads nothing."""
