"""The solving process and its requests. That process imports this package too, so it loads nothing."""
