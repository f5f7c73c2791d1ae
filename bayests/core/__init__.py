"""The contract that every model keeps, and the machinery that is written once for all of them."""
