"""The public verbs and their results, with the conveniences that need every other layer."""
