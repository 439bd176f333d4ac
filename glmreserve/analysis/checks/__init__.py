"""`check_model`: the checks that every model passes, ours and a user's own."""
