"""What is done with a stored model and new labelled data: scoring it, and fine-tuning it."""
