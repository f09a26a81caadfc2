"""What a model will do, how sure that is, and what would make it surer."""
