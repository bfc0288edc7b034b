"""The methods that a model may name after `using`: each picks a reformulation or an algorithm."""
