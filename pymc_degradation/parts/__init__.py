"""The parts of a model of paths: a start, a gauge, a population, and how the level grows."""
