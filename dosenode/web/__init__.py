"""The console: pages and JSON."""
