"""What has a value at every place."""
