"""Local solutions, and the responses, simulations and moments that follow from them."""
