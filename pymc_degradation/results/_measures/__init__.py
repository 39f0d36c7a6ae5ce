"""A fit of each of several measures, and the check that they are independent."""
