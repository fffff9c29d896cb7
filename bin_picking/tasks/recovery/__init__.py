"""What the task does about failures, and about piles that promise them."""
