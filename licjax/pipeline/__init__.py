"""Turns a picture, with its alpha, colour profile and metadata, into a .lic file and back."""
