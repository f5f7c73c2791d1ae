"""Getting data in: files, time axes, transforms and the bundled series."""
