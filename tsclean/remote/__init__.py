"""Object stores, as both the sources and the store reach them. Nothing here is public."""
