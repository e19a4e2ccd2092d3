"""Holds what several config files share, and the kinds of config and stage that the shipped models need."""
