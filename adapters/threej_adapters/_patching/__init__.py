"""Puts the adapters into their hosts, and takes them out again."""
