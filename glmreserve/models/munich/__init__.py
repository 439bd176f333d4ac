"""The Munich chain ladder."""
