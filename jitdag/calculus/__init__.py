"""Derivatives, slopes and centred forms, each written as a longer program."""
