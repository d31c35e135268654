"""What a method is asked and what it answers, and the search for an order."""
