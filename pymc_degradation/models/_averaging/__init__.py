"""How `ModelAverage` picks its candidates, and weighs them."""
