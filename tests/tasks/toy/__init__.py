"""A whole task in one folder: each user decides whether it sends, and pays a fee if it does."""
