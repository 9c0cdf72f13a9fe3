"""What a model does at one parameter value, found without bifkit."""
