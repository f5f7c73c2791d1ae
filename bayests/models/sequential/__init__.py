"""What the discount and multi-process models share: a filter that updates in closed form."""
