"""The model families. Each registers its own names."""

from mortcore._released import serve_moved_modules

serve_moved_modules()
