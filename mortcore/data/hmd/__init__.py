"""Reads the files of the Human Mortality Database, and of the databases that copy its format."""
