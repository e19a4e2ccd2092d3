"""Imports the weights of CompressAI's models, with classes that compute what those do."""
