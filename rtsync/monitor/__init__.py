"""The Qt window, one module a view. ``launch`` is safe to import without Qt."""
