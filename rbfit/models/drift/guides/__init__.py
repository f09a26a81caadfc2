"""What a fit needs of each slow model beside its equations."""
