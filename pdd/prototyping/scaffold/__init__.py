"""The plugin package that `pdd new` writes."""
