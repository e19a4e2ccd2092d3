"""The default model: a lapped transform codec with learned steps, context and restoration, at every rate."""
