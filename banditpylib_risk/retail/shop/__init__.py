"""Products, ids and rules: what the advice and the policy both stand on."""
