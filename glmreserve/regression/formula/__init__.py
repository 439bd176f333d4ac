"""The formula language: from a user's text to the design of past and future cells."""
