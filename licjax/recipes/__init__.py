"""The parts of a paper's recipe that several of its configs share."""
