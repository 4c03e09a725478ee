"""What a design is for: goals, and the limits that go with them."""
