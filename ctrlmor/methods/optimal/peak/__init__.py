"""The parts of `method="l1"`: time cells, bases, the linear programme and the search for poles."""
