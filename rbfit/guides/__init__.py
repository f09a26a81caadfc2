"""What a fit needs to know of each model beside its physics: start values, what to test for, and what to say."""
